package geo

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestContains(t *testing.T) {
	for text, c := range map[string]struct{ in, out []Point }{
		"50,0 50,4 54,4 54,0 50,0":                            {[]Point{{52, 2}, {50, 0}, {52, 4}}, []Point{{49, 2}, {52, -178}, {math.NaN(), 2}, {52, math.Inf(1)}}},
		"50 0 50 4 54 4":                                      {[]Point{{51, 3}}, []Point{{53, 1}}},
		"-20,170 -20,-170 -10,-170 -10,170 -20,170":           {[]Point{{-15, 175}, {-15, -175}, {-15, 180}, {-15, -180}, {-15, 185}}, []Point{{-15, 0}, {-15, 169}, {-15, -169}}},
		"-20,170 -20,190 -10,190 -10,170":                     {[]Point{{-15, -175}}, []Point{{-15, 0}}},
		"0,170 0,180 0,-180 0,-170 9,-170 9,-180 9,180 9,170": {[]Point{{5, 175}, {5, -175}}, []Point{{5, 0}}},
		"10,-180 10,180 20,180 20,-180":                       {[]Point{{15, 0}, {15, 179}}, []Point{{25, 0}}},
		"10,-180 10,0 10,180 20,180 20,-180":                  {[]Point{{15, 0}}, []Point{{25, 0}}},
		"70,0 70,120 70,-120":                                 {[]Point{{80, 10}, {89, -100}, {75, 180}}, []Point{{60, 10}, {-80, 10}}},
		"0,179.9 30":                                          {[]Point{{0, -179.9}}, []Point{{0, -179}}},
		"12.747,-88.783 0.0":                                  {[]Point{{12.747, -88.783}}, []Point{{12.748, -88.783}}},
	} {
		shape, ok := ParseShape([]byte(text))
		if !ok {
			t.Fatalf("%s is refused", text)
		}
		for _, p := range slices.Concat(c.in, c.out) {
			if got := shape.Contains(p.Lat, p.Lon); got != slices.Contains(c.in, p) {
				t.Errorf("%s contains %v: %v", text, p, got)
			}
		}
	}
}

func TestWhatIsNoShape(t *testing.T) {
	for _, text := range []string{"", "1 2", "1 2 3 4", "1,2 3,4 1,2", "1,2 3,4 5,6 7", "91,0 0,1 1,1", "0,0 -1", "0,0 NaN", "0,0 0x10", "0,0 km", "0,400 5"} {
		if _, ok := ParseShape([]byte(text)); ok {
			t.Errorf("%q is taken for a shape", text)
		}
	}
}

func TestBoxesHoldEveryPointOfTheShape(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	point := func() Point { return Point{float64(rng.IntN(37)*5 - 90), float64(rng.IntN(81)*5 - 200)} }
	inside := 0
	for i := range 2000 {
		shape, ok := Circle(point(), rng.Float64()*9000)
		if i%2 == 0 {
			shape, ok = Polygon([]Point{point(), point(), point(), point()})
		}
		for j := 0; ok && j < 50; j++ {
			p := point()
			if !shape.Contains(p.Lat, p.Lon) {
				continue
			}
			inside++
			lon := WrapLon(p.Lon)
			if !slices.ContainsFunc(shape.Boxes(), func(b Box) bool { return b.South <= p.Lat && p.Lat <= b.North && b.West <= lon && lon <= b.East }) {
				t.Fatalf("%v is in %v but not in %v", p, shape, shape.Boxes())
			}
		}
	}
	if inside < 1000 {
		t.Errorf("only %d points were inside", inside)
	}
}

func TestDistance(t *testing.T) {
	for want, ends := range map[float64][2]Point{344: {{51.5074, -0.1278}, {48.8566, 2.3522}}, 222: {{0, 179}, {0, -179}}, 20015: {{0, 0}, {0, 180}}} {
		if got := DistanceKm(ends[0], ends[1]); math.Round(got) != want {
			t.Errorf("%v: %v km, want %v", ends, got, want)
		}
	}
}
