# Alert rules for Prometheus. Name this file under rule_files.
groups:
  - name: twigcast
    rules:
      - alert: TwigcastSourceStale
        expr: time() - twigcast_source_last_success_timestamp_seconds > 1800
        for: 5m
        annotations:
          summary: Source {{ $labels.source }} of channel {{ $labels.channel }} has not been read for half an hour.
      - alert: TwigcastSubscribersLag
        expr: min_over_time(twigcast_lag_documents[10m]) > 100
        annotations:
          summary: A subscriber of channel {{ $labels.channel }} has been over 100 documents behind for ten minutes.
      - alert: TwigcastDeliverySlow
        expr: histogram_quantile(0.9, rate(twigcast_delivery_seconds_bucket[10m])) > 5
        for: 5m
        annotations:
          summary: A tenth of the results take over 5 seconds to be delivered.
      - alert: TwigcastDiskFilling
        expr: twigcast_disk_free_bytes / twigcast_disk_bytes < 0.1
        for: 5m
        annotations:
          summary: The server's disk is over nine tenths full.
      - alert: TwigcastCutOff
        expr: twigcast_cut_off == 1
        for: 1m
        annotations:
          summary: The server gets no answer from JetStream.
