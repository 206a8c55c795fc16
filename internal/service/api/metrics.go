package api

import (
	"context"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// Samples are the metrics of one scrape. Their names get the prefix twigcast_.
type Samples []prometheus.Metric

// Counter adds a total. Labels are given as name, value, name, value.
func (s *Samples) Counter(name, help string, value int64, labels ...string) {
	s.add(prometheus.CounterValue, name+"_total", help, value, labels)
}

// Gauge adds a present value, with labels as for Counter.
func (s *Samples) Gauge(name, help string, value int64, labels ...string) {
	s.add(prometheus.GaugeValue, name, help, value, labels)
}

// Histogram adds a distribution. counts has the values up to each bound and above the one
// before, and last those above all bounds.
func (s *Samples) Histogram(name, help string, bounds []float64, counts []uint64, sum float64) {
	total, buckets := uint64(0), map[float64]uint64{}
	for i, n := range counts {
		if total += n; i < len(bounds) {
			buckets[bounds[i]] = total
		}
	}
	*s = append(*s, prometheus.MustNewConstHistogram(prometheus.NewDesc("twigcast_"+name, help, nil, nil), total, sum, buckets))
}

func (s *Samples) add(kind prometheus.ValueType, name, help string, value int64, pairs []string) {
	labels := prometheus.Labels{}
	for ; len(pairs) > 1; pairs = pairs[2:] {
		labels[pairs[0]] = pairs[1]
	}
	desc := prometheus.NewDesc("twigcast_"+name, help, nil, labels)
	metric, err := prometheus.NewConstMetric(desc, kind, float64(value))
	if err != nil {
		metric = prometheus.NewInvalidMetric(desc, err)
	}
	*s = append(*s, metric)
}

// Describe and Collect are prometheus.Collector's.
func (Samples) Describe(chan<- *prometheus.Desc) {}

func (s Samples) Collect(out chan<- prometheus.Metric) {
	for _, metric := range s {
		out <- metric
	}
}

// Metrics serves samples, and the process's own, to local programs and to the
// holder of the token.
func Metrics(token string, sample func(context.Context) (Samples, error)) Route {
	return func(w http.ResponseWriter, r *http.Request) error {
		if !IsLocal(r) && !HasToken(r, token) {
			return Errorf(http.StatusUnauthorized, "metrics need the admin token, unless the request is trusted for being local")
		}
		samples, err := sample(r.Context())
		if err != nil {
			return err
		}
		registry := prometheus.NewRegistry()
		registry.MustRegister(samples, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
		promhttp.HandlerFor(registry, promhttp.HandlerOpts{}).ServeHTTP(w, r)
		return nil
	}
}
