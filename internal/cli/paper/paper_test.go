package paper

import (
	"io"
	"slices"
	"strings"
	"testing"
)

func TestEveryFigureIsMeasured(t *testing.T) {
	report, err := Run(t.Context(), Options{Seed: 1, Scale: 0.02})
	if err != nil {
		t.Fatal(err)
	}
	var numbers []int
	for _, f := range report.Figures {
		if numbers = append(numbers, f.Number); len(f.Series) < 2 || len(f.Series[0].Points) < 4 {
			t.Errorf("figure %d has too little: %v", f.Number, f.Series)
		}
	}
	if want := []int{10, 11, 11, 12, 13, 16, 17, 18}; !slices.Equal(numbers, want) {
		t.Errorf("figures %v, want %v", numbers, want)
	}
	for _, write := range []func(io.Writer) error{report.WriteTable, report.WriteCSV, report.WriteHTML} {
		var out strings.Builder
		if err := write(&out); err != nil || !strings.Contains(out.String(), "savings ratio") || strings.Contains(out.String(), "NaN") {
			t.Errorf("%v:\n%s", err, &out)
		}
	}
}
