// Package paper reruns the experiments of section 7 of Zhou, He, Ng and Wang's
// "Efficient Multi-Query Evaluation over Compressed XML Data in a Distributed
// Environment", on generated documents and queries.
package paper

import (
	"bytes"
	"context"
	"encoding/csv"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/lab/generate"
	"github.com/twigcast/twigcast/internal/lab/plot"
)

// Options say how to run the experiments.
type Options struct {
	Seed uint64
	// Scale multiplies the paper's document sizes and numbers of queries.
	Scale    float64
	Progress func(done float64)
}

// A Report has the figures in the paper's order.
type Report struct {
	Figures []Figure `json:"figures"`
}

// A Figure is what was measured for one of the paper's.
type Figure struct {
	Number int           `json:"number"`
	Title  string        `json:"title"`
	X      string        `json:"x"`
	Y      string        `json:"y"`
	Series []plot.Series `json:"series"`
}

func (f *Figure) add(series string, x, y float64) {
	i := 0
	for i < len(f.Series) && f.Series[i].Name != series {
		i++
	}
	if i == len(f.Series) {
		f.Series = append(f.Series, plot.Series{Name: series})
	}
	f.Series[i].Points = append(f.Series[i].Points, plot.Point{X: x, Y: y})
}

// Run runs every experiment. Times of processing are measured, and so vary;
// all else follows from the seed.
func Run(ctx context.Context, o Options) (*Report, error) {
	experiments := []func(context.Context) ([]Figure, error){o.buildTimes, o.queryTypes, o.queryNumbers, o.queryLengths, o.network}
	report := &Report{}
	for i, experiment := range experiments {
		figures, err := experiment(ctx)
		if err != nil {
			return nil, err
		}
		if report.Figures = append(report.Figures, figures...); o.Progress != nil {
			o.Progress(float64(i+1) / float64(len(experiments)))
		}
	}
	return report, nil
}

// Documents makes count documents of about one size, from successive seeds.
func Documents(schema *generate.Schema, size int64, seed uint64, count int) ([]*codec.Document, error) {
	docs := make([]*codec.Document, count)
	for i := range docs {
		var xml bytes.Buffer
		err := schema.Write(&xml, generate.Shape{Seed: seed + uint64(i), Size: size})
		if err == nil {
			docs[i], err = codec.Read(&xml, codec.Options{})
		}
		if err != nil {
			return nil, err
		}
	}
	return docs, nil
}

func (f Figure) chart() plot.Chart {
	axis := func(unit string) plot.Axis {
		a := plot.Axis{Name: unit, Format: plot.Number}
		switch {
		case strings.HasSuffix(unit, "bytes"):
			a.Format = plot.Bytes
		case unit == "seconds":
			a.Format = plot.Seconds
		case unit == "ratio":
			a.Format = plot.Percent
		}
		return a
	}
	return plot.Chart{Title: fmt.Sprintf("Figure %d: %s", f.Number, f.Title), X: axis(f.X), Y: axis(f.Y), Series: f.Series}
}

// WriteTable writes a table for each figure.
func (r *Report) WriteTable(w io.Writer) error {
	var tables []string
	for _, f := range r.Figures {
		c := f.chart()
		tables = append(tables, c.Title+"\n"+c.Table().Text())
	}
	_, err := io.WriteString(w, strings.Join(tables, "\n"))
	return err
}

// WriteCSV writes a row for each point.
func (r *Report) WriteCSV(w io.Writer) error {
	rows := [][]string{{"figure", "title", "series", "x_unit", "x", "y_unit", "y"}}
	for _, f := range r.Figures {
		for _, s := range f.Series {
			for _, p := range s.Points {
				rows = append(rows, []string{strconv.Itoa(f.Number), f.Title, s.Name, f.X, strconv.FormatFloat(p.X, 'f', -1, 64), f.Y, strconv.FormatFloat(p.Y, 'f', -1, 64)})
			}
		}
	}
	return csv.NewWriter(w).WriteAll(rows)
}

// WriteHTML writes one page with a chart for each figure.
func (r *Report) WriteHTML(w io.Writer) error {
	page := plot.NewPage("The paper's experiments, rerun")
	page.Paragraph("Section 7 of Zhou, He, Ng and Wang, Efficient Multi-Query Evaluation over Compressed XML Data in a Distributed Environment, " +
		"on generated documents and queries. Times of processing were measured on the machine that made this page; links are simulated.")
	for _, f := range r.Figures {
		page.Chart(f.chart())
	}
	_, err := io.WriteString(w, page.String())
	return err
}
