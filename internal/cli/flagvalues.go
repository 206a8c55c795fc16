package cli

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"
)

var byteUnits = [...]struct {
	suffix string
	size   int64
}{
	{"TiB", 1 << 40}, {"GiB", 1 << 30}, {"MiB", 1 << 20}, {"KiB", 1 << 10},
	{"TB", 1e12}, {"GB", 1e9}, {"MB", 1e6}, {"KB", 1e3},
	{"T", 1 << 40}, {"G", 1 << 30}, {"M", 1 << 20}, {"K", 1 << 10}, {"B", 1},
}

// bytesFlag is a positive size such as 4096, 20KB or 1.5GiB.
type bytesFlag[T int | int64] struct{ value *T }

func (bytesFlag[T]) Type() string { return "BYTES" }

func (f bytesFlag[T]) String() string {
	n := int64(*f.value)
	for _, unit := range byteUnits {
		if n > 0 && n%unit.size == 0 {
			return fmt.Sprint(n/unit.size, unit.suffix)
		}
	}
	return "0"
}

func (f bytesFlag[T]) Set(text string) error {
	text, scale := strings.ToUpper(text), int64(1)
	for _, unit := range byteUnits {
		if number, ok := strings.CutSuffix(text, strings.ToUpper(unit.suffix)); ok {
			text, scale = number, unit.size
			break
		}
	}
	n, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	if n *= float64(scale); err != nil || math.IsNaN(n) || n < 1 || n > 1<<60 {
		return errors.New("give a positive size such as 4096, 20KB or 1.5GiB")
	}
	*f.value = T(n)
	return nil
}

// boundFlag is a size, or 0 for no bound.
type boundFlag struct{ bytesFlag[int64] }

func (f boundFlag) Set(text string) error {
	if text == "0" {
		*f.value = 0
		return nil
	}
	return f.bytesFlag.Set(text)
}

// countFlag is a positive number.
type countFlag struct{ value *int }

func (countFlag) Type() string     { return "N" }
func (f countFlag) String() string { return strconv.Itoa(*f.value) }

func (f countFlag) Set(text string) error {
	n, err := strconv.ParseInt(text, 10, 32)
	if err != nil || n < 1 {
		return fmt.Errorf("give a number from 1 to %d", math.MaxInt32)
	}
	*f.value = int(n)
	return nil
}

// cappedFlag is another flag with a greatest value.
type cappedFlag struct {
	pflag.Value
	value *int
	most  int
}

func (f cappedFlag) Set(text string) error {
	if f.Value.Set(text) != nil || *f.value > f.most {
		return fmt.Errorf("give a value from 1 to %d", f.most)
	}
	return nil
}

// daysFlag is a duration that may also be given in days, such as 7d.
type daysFlag struct{ value *time.Duration }

const day = 24 * time.Hour

func newDaysFlag(value *time.Duration, preset time.Duration) daysFlag {
	*value = preset
	return daysFlag{value}
}

func (daysFlag) Type() string { return "DURATION" }

func (f daysFlag) String() string {
	if *f.value == 0 {
		return "0"
	} else if *f.value%day == 0 {
		return fmt.Sprint(int64(*f.value/day), "d")
	}
	return f.value.String()
}

func (f daysFlag) Set(text string) (err error) {
	if days, bad := strconv.ParseUint(strings.TrimSuffix(text, "d"), 10, 16); bad == nil && strings.HasSuffix(text, "d") {
		*f.value = time.Duration(days) * day
	} else if *f.value, err = time.ParseDuration(text); err != nil {
		return errors.New("give a duration such as 90m, 12h or 7d")
	}
	return nil
}
