package geo

import (
	"bytes"
	"math"
	"strconv"
)

// ParseNumbers reads decimal numbers with white space or commas between them. It
// returns nil if the text has anything else.
func ParseNumbers(text []byte) []float64 {
	var numbers []float64
	for word := range bytes.FieldsFuncSeq(text, isSeparator) {
		n, err := strconv.ParseFloat(string(word), 64)
		if err != nil || math.IsNaN(n) || math.IsInf(n, 0) || bytes.ContainsAny(word, "xX_") {
			return nil
		}
		numbers = append(numbers, n)
	}
	return numbers
}

func isSeparator(r rune) bool { return r == ' ' || r == ',' || r == '\n' || r == '\t' || r == '\r' }

// Points groups numbers into points of a latitude, a longitude and, with three
// dimensions, a height that is dropped. It returns nil if they do not divide so.
func Points(numbers []float64, dimensions int) []Point {
	if dimensions < 2 || len(numbers)%dimensions != 0 {
		return nil
	}
	points := make([]Point, 0, len(numbers)/dimensions)
	for i := 0; i < len(numbers); i += dimensions {
		points = append(points, Point{numbers[i], numbers[i+1]})
	}
	return points
}

// ParseShape reads a circle as "LAT,LON KM", or a polygon as pairs of latitude and
// longitude. Commas and white space are alike, so it reads both CAP and GeoRSS.
func ParseShape(text []byte) (Shape, bool) {
	numbers := ParseNumbers(text)
	if len(numbers) == 3 {
		return Circle(Point{numbers[0], numbers[1]}, numbers[2])
	}
	return Polygon(Points(numbers, 2))
}
