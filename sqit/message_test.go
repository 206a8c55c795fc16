package sqit

import (
	"fmt"
	"strings"
	"testing"

	"github.com/twigcast/twigcast/codec"
)

// measurement is a message of 2 kB, shaped like a DATEX II record.
func measurement(n int) string {
	var xml strings.Builder
	fmt.Fprintf(&xml, `<siteMeasurements xmlns="http://datex2.eu/schema/2/2_0"><measurementSiteReference id="site%d" version="1"/>`, n%50)
	for i, name := range []string{"travelTime", "freeFlowTravelTime", "normallyExpectedTravelTime", "vehicleFlowRate", "averageVehicleSpeed", "occupancyPercentage"} {
		fmt.Fprintf(&xml, "\n<measuredValue index='%d'>\n<basicData>\n<measurementOrCalculationTime>2026-03-01T12:00:00Z</measurementOrCalculationTime>\n"+
			"<%s numberOfInputValuesUsed='%d'>\n<dataError>false</dataError>\n<duration>%d</duration>\n</%[2]s>\n</basicData>\n</measuredValue>", i, name, n%7, n*(i+3)%100)
	}
	return xml.String() + "\n</siteMeasurements>"
}

// BenchmarkMessage evaluates messages that have been read already.
func BenchmarkMessage(b *testing.B) {
	var docs []*codec.Document
	for n := range 100 {
		docs = append(docs, readForTest(b, measurement(n), codec.Options{}))
	}
	var values []string
	for i := range 500 {
		values = append(values,
			fmt.Sprintf("/*[*:measurementSiteReference/@id='site%d']/*:measuredValue[@index=%d]", i%50, i/50),
			fmt.Sprintf("//*:measuredValue[*/*/*:duration=%d]//*:%s", i%250, []string{"basicData", "dataError"}[i/250]))
	}
	for name, queries := range map[string][]string{"whole": {"/*"}, "values": values} {
		b.Run(name, func(b *testing.B) {
			ix, matches := New(), 0
			for _, text := range queries {
				ix.Insert(parseForTest(b, text))
			}
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				matches += len(ix.Evaluate(docs[i%len(docs)]))
			}
			b.ReportMetric(float64(matches)/float64(b.N), "matches")
		})
	}
}
