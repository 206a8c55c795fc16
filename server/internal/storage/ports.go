package storage

import "github.com/twigcast/twigcast/internal/base/datadir"

const portsBucket = "ports"

// ListenAsBefore listens where the same request led last time, if it can, so
// that peers find a restarted server whose port was left to chance.
func (s *Storage) ListenAsBefore(asked string, listen func(string) (bound string, err error)) error {
	var before string
	err := s.Dir.Each(portsBucket, func(k, v []byte) error {
		if string(k) == asked {
			before = string(v)
		}
		return nil
	})
	if err != nil {
		return err
	}
	if before != "" && before != asked {
		if _, err := listen(before); err == nil {
			return nil
		}
	}
	bound, err := listen(asked)
	if err != nil || bound == before {
		return err
	}
	return s.Dir.Apply(datadir.Batch{portsBucket: {asked: []byte(bound)}})
}
