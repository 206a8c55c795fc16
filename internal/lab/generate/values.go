package generate

import (
	"fmt"
	"math"
	"strconv"
)

const vocabulary = 20_000

// word spells the word of a rank; common ones are shorter.
func word(buf []byte, rank int) []byte {
	const consonants, vowels = "bdfghklmnprstvwz", "aeiou"
	for mix := rank * 7; ; rank /= len(consonants) * len(vowels) {
		buf = append(buf, consonants[rank%len(consonants)], vowels[rank/len(consonants)%len(vowels)])
		if mix%3 != 0 {
			buf = append(buf, "nrlst"[mix%5])
		}
		if mix /= 3; rank < len(consonants)*len(vowels) {
			return buf
		}
	}
}

// zipf picks from n by Zipf's law, as words and popular things are picked.
func (w *documentWriter) zipf(n int) int { return int(math.Pow(float64(n+1), w.rng.Float64())) - 1 }

func (w *documentWriter) words(buf []byte, n int) []byte {
	for i := range n {
		if i > 0 {
			buf = append(buf, ' ')
		}
		buf = word(buf, w.zipf(vocabulary))
	}
	return buf
}

// value makes up what an element or attribute of some name plausibly holds.
func (w *documentWriter) value(buf []byte, name string) []byte {
	switch name {
	case "price", "initial", "reserve", "current", "increase", "income", "amount":
		return strconv.AppendFloat(buf, 100*w.rng.ExpFloat64(), 'f', 2, 64)
	case "quantity", "happiness", "count":
		return strconv.AppendInt(buf, int64(1+w.zipf(10)), 10)
	case "age", "width", "height":
		return strconv.AppendInt(buf, int64(18+w.rng.IntN(60)), 10)
	case "id", "number", "code", "zipcode", "phone":
		return strconv.AppendInt(buf, int64(w.rng.IntN(1_000_000)), 10)
	case "date", "start", "end":
		return fmt.Appendf(buf, "%d-%02d-%02d", 2030+w.rng.IntN(3), 1+w.rng.IntN(12), 1+w.rng.IntN(28))
	case "category", "open_auction":
		return fmt.Appendf(buf, "%s%d", name, w.rng.IntN(1+int(w.Size/100_000)))
	case "type", "class", "payment", "shipping", "education", "business":
		return word(buf, 500+w.zipf(6))
	case "country", "location", "city":
		return word(buf, 1000+w.zipf(200))
	}
	return w.words(buf, 1+w.rng.IntN(4))
}
