package pointset

import (
	"maps"
	"math/rand/v2"
	"testing"

	"github.com/twigcast/twigcast/internal/base/geo"
)

func TestBoxesHoldTheirPoints(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	// Steps of 2.5 degrees put many points on the edges of cells and boxes.
	angle := func(most int) float64 { return float64(rng.IntN(most*4/5+1))*2.5 - float64(most) }
	var set Set
	var points []geo.Point
	found := 0
	for round := range 200 {
		for range 30 {
			p := geo.Point{Lat: angle(95), Lon: angle(200)}
			points = append(points, p)
			set.Add(p)
		}
		for ; round%70 == 69 && len(points) > 5; points = points[1:] {
			set.Remove(points[0])
		}
		box := geo.Box{South: angle(90), West: angle(180)}
		box.North, box.East = box.South+45, min(180, box.West+90)
		got, want := map[geo.Point]int{}, map[geo.Point]int{}
		for _, p := range set.AppendWithin(nil, box) {
			got[p]++
		}
		for _, p := range points {
			if lon := geo.WrapLon(p.Lon); p.Valid() && p.Lat >= box.South && p.Lat <= box.North && lon >= box.West && lon <= box.East {
				want[p] = 1
			}
		}
		if !maps.Equal(got, want) {
			t.Fatalf("%v holds %v, want %v", box, got, want)
		}
		found += len(got)
	}
	for _, p := range points {
		set.Remove(p)
	}
	if set.Len() != 0 || set.root.quarters != nil || found < 5000 {
		t.Errorf("%d points are left, and %d were found", set.Len(), found)
	}
}
