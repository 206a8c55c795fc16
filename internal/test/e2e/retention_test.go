//go:build unix

package e2e

import (
	"slices"
	"testing"

	"github.com/twigcast/twigcast/internal/test/natstest"
)

func TestAChannelHasARetentionOfItsOwn(t *testing.T) {
	t.Parallel()
	for name, flags := range map[string]func(*testing.T) []string{
		"in a folder":  func(*testing.T) []string { return nil },
		"in JetStream": func(t *testing.T) []string { return []string{"--jetstream", natstest.Start(t, "").URL} },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSite(t, nil, append(flags(t), "--retain-count", "2", "--ping", quickPing.String())...)
			wantIn(t, s.command("channels", "set", "a", "--retain-count", "0", "--retain-bytes", "0").succeeds(), "count: no bound\nbytes: no bound")
			s.command("channels", "set", "b", "--retain-count", "1").succeeds()
			wantIn(t, s.command("channels", "set", "b", "--retain-age", "1d").succeeds(), "age: 24h0m0s\ncount: 1\nbytes: as the server")
			s.command("channels", "set", "no such name", "--retain-count", "1").fails(1, "channel")
			s.terminate()
			s.up()
			for _, channel := range []string{"a", "b", "c"} {
				s.command("publish", "--channel", channel, "--split", writeFile(t, "<a/><b/><c/><d/>")).succeeds()
			}
			awaitKept := func(want ...uint64) {
				eventually(t, "each channel is within its bound", func() bool {
					var kept []uint64
					for _, c := range s.status().Channels {
						kept = append(kept, c.Documents)
					}
					return slices.Equal(kept, want)
				})
			}
			awaitKept(4, 1, 2)
			wantIn(t, s.command("channels", "set", "a", "--reset").succeeds(), "count: as the server")
			awaitKept(2, 1, 2)
		})
	}
}
