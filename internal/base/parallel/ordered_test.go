package parallel

import (
	"bytes"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"testing"
)

func TestInOrderKeepsTheOrderOfOverlappingJobs(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(4))
	text := func(i int) string { return strings.Repeat(fmt.Sprintln(i), 1+i%50/49*maxHeld) }
	var got, want bytes.Buffer
	secondRan := make(chan struct{})
	err := InOrder(300, &got, func(i int, out *Turn) func() error {
		switch i {
		case 0:
			<-secondRan
		case 1:
			defer close(secondRan)
		}
		_, err := out.Write([]byte(text(i)))
		return func() error {
			fmt.Fprintln(&got, "end", i)
			return err
		}
	})
	for i := range 300 {
		fmt.Fprintln(&want, text(i)+"end", i)
	}
	if err != nil || !bytes.Equal(got.Bytes(), want.Bytes()) {
		t.Errorf("error %v; %d bytes, want %d in order", err, got.Len(), want.Len())
	}
}

func TestInOrderEndsAtTheFirstError(t *testing.T) {
	var got bytes.Buffer
	broken := errors.New("broken")
	err := InOrder(1000, &got, func(i int, out *Turn) func() error {
		fmt.Fprint(out, i)
		return func() error {
			if i == 3 {
				return broken
			}
			return nil
		}
	})
	if !errors.Is(err, broken) || got.String() != "0123" {
		t.Errorf("got %q and %v", got.String(), err)
	}
}
