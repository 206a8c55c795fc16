//go:build unix

package e2e

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/twigcast/twigcast/internal/test/natstest"
)

// variedDocument has every kind of node, and values that suit each of the codec's
// columns: counters, decimals, a few repeated words, dates, prose and random bytes.
func variedDocument(records int) string {
	random := rand.New(rand.NewPCG(1, uint64(records)))
	words := strings.Fields("harbour vale Zürich 東京 north&amp;south wind")
	var b strings.Builder
	b.WriteString(`<?style sheet?><feed xmlns="urn:feed" xmlns:g="urn:geo" xml:lang="en"><!-- opening -->`)
	for i := range records {
		word := words[random.IntN(len(words))]
		fmt.Fprintf(&b, "\n  <item id=\"i%d\" kind=\"%s\"><g:lat>%.4f</g:lat><price>%d</price><at>2024-03-%02dT%02d:00:00Z</at>",
			i, word, random.Float64()*180-90, random.IntN(100), 1+i%28, i%24)
		fmt.Fprintf(&b, "<note>It is <b>%s</b> at %d &lt; noon</note><sum>%016x</sum>", word, random.IntN(12), random.Uint64())
		if i%7 == 0 {
			fmt.Fprintf(&b, "<empty/><!--%d--><?mark %d?>", i, i)
		}
		b.WriteString("</item>")
	}
	return b.String() + "\n</feed>"
}

func TestRelease1FilesOpen(t *testing.T) {
	t.Parallel()
	old := oldProgram(t)
	for name, c := range map[string]struct {
		records int
		command string
	}{
		"fast":                   {1000, "compress --level fast"},
		"default":                {1000, "compress --level default"},
		"best":                   {300, "compress --level best"},
		"tiny":                   {1, "compress"},
		"several blocks":         {25000, "compress"},
		"fragments":              {300, "fragment --max-size 4KB -N =* -e //price"},
		"fragments with prefix":  {300, "fragment --max-size 4KB --headers prefix --level fast"},
		"fragments with a level": {100, "fragment --max-size 4KB --headers level --level best"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			document, packed := variedDocument(c.records), filepath.Join(t.TempDir(), "old.twc")
			old.start(t, append(strings.Fields(c.command), "-o", packed, writeFile(t, document))...).succeeds()
			if got := start(t, "decompress", packed).succeeds(); strings.ReplaceAll(got, "?>\n<feed", "?><feed") != document {
				t.Errorf("the file opens as %.300q", got)
			}
			formats := []string{"xml"}
			if name == "default" {
				formats = []string{"xml", "text", "count", "match", "jsonl"}
			}
			for _, format := range formats {
				query := []string{"query", "-N", "=*", "--format", format, "-e", "//item[price < 2]", "-e", "//item[price = 7]/@id", "-e", "count(//comment())", packed}
				if got, want := start(t, query...).succeeds(), old.start(t, query...).succeeds(); got != want {
					t.Errorf("--format %s printed %.300q, and in release 1 %.300q", format, got, want)
				}
			}
		})
	}
}

// An oldInstallation is a server and a peer of release 1, both stopped, that have
// stored one of everything.
type oldInstallation struct {
	*site
	invitation, publisherToken string
	peerData, peerOut          string
	// printed has the output of commands that read what is stored.
	printed map[string]string
}

// peerFlags are the same for the peer of either release.
func (in *oldInstallation) peerFlags() []string {
	return []string{"peer", "--server", in.addrs[0], "--data", in.peerData, "--out", in.peerOut, "--invitation", in.invitation,
		"--from", "1", "--format", "text", "--changes", "-e", "//d"}
}

// awaitPositions waits until the peer's two subscriptions have acknowledged these documents.
func (in *oldInstallation) awaitPositions(positions ...uint64) {
	in.Helper()
	eventually(in, fmt.Sprint("the peer is at ", positions), func() bool {
		var online []uint64
		for _, sub := range in.status().Subscriptions {
			if sub.Online {
				online = append(online, sub.AckedSeq)
			}
		}
		return slices.Equal(online, positions)
	})
}

func (in *oldInstallation) publishTo(channel, document string, flags ...string) *process {
	return in.command(append([]string{"publish", "--channel", channel, writeFile(in, document)}, flags...)...)
}

func installRelease1(t *testing.T, flags ...string) *oldInstallation {
	in := &oldInstallation{site: newSite(t, oldProgram(t), append(flags, "--retain-count", "3", "--ping", "500ms")...),
		peerData: t.TempDir(), peerOut: t.TempDir(), printed: map[string]string{}}
	in.flags = flags
	in.invitation = in.command("access", "invite", "--channel", "default", "--channel", "Typed_1.x", "--expires", "100h", "--note", "harbour").succeeds()
	in.publisherToken = in.command("access", "token", "--channel", "default").succeeds()
	in.command("access", "allow", in.launch.start(t, "access", "id", "--data", t.TempDir()).succeeds()).succeeds()
	in.command("schema", "set", "--channel", "Typed_1.x", writeFile(t, numberedDTD)).succeeds()

	// Retention drops the first of four. The second is too large for the database.
	in.publishTo("bulk", "<dropped/>", "--key", "dropped").succeeds()
	for _, document := range []string{"<a>" + noise(900_000) + "</a>", variedDocument(200), inBlocks(variedDocument(50), 1000)} {
		in.publishTo("bulk", document).succeeds()
	}
	in.publishTo("default", "<a><d>1</d></a>", "--key", "first").succeeds()
	in.publishTo("default", "<a><d>1</d><d>2</d></a>").succeeds()
	in.publishTo("Typed_1.x", numbered(7)).succeeds()

	p := in.launch.start(t, in.peerFlags()...)
	in.awaitPositions(2)
	in.launch.start(t, "peer", "add", "--data", in.peerData, "--channel", "Typed_1.x", "--from", "1", "-e", "/a/b").succeeds()
	in.awaitPositions(1, 2)
	p.terminate()
	in.publishTo("default", "<a><d>2</d><d>3</d></a>").succeeds()
	eventually(t, "retention has dropped a document", func() bool {
		return strings.Count(in.command("documents", "--channel", "bulk", "--json").succeeds(), `"seq"`) == 3
	})

	reads := []string{"channels --json", "access list --json", "subscriptions --json", "schema get --channel Typed_1.x --bundle"}
	for channel, seqs := range map[string][]int{"bulk": {2, 3, 4}, "default": {1, 2, 3}, "Typed_1.x": {1}} {
		reads = append(reads, "documents --json --channel "+channel)
		for _, seq := range seqs {
			reads = append(reads, fmt.Sprint("documents get --channel ", channel, " ", seq))
		}
	}
	for _, command := range reads {
		in.printed[command] = in.command(strings.Fields(command)...).succeeds()
	}
	return in
}

// upgrade starts today's server on the data folder, and checks that it has all
// that release 1 stored, and that today's peer carries on from the old peer's folder.
func (in *oldInstallation) upgrade() {
	in.launch = newProgram
	in.up()
	for command, before := range in.printed {
		after := in.command(strings.Fields(command)...).succeeds()
		if strings.Contains(command, "--json") {
			// A migration may store a document in more or fewer bytes.
			if lost := lostFromJSON(before, after, func(field string) bool { return field == "bytes" }); lost != nil {
				in.Errorf("%s: %q", command, lost)
			}
		} else if after != before {
			in.Errorf("%s printed %.200q, and in release 1 %.200q", command, after, before)
		}
	}
	if in.status().Open {
		in.Error("the server admits everybody again")
	}
	in.publishTo("Typed_1.x", "<a><wrong/></a>").fails(1, "the schema is broken")
	withToken := launcher{"env", "TWIGCAST_TOKEN=" + in.publisherToken}
	for i, c := range []struct {
		*process
		seq string
	}{
		{in.publishTo("bulk", "<dropped/>", "--key", "dropped"), "1"},
		{in.publishTo("default", "<a><d>1</d></a>", "--key", "first"), "1"},
		{in.publishTo("Typed_1.x", numbered(8)), "2"},
		{withToken.start(in, "publish", "--api", in.status().HTTP, writeFile(in, "<a><d>3</d><d>4</d></a>")), "4"},
	} {
		if seq := c.succeeds(); seq != c.seq {
			in.Errorf("publish %d got the number %s, want %s", i, seq, c.seq)
		}
	}

	p := start(in, in.peerFlags()...)
	in.awaitPositions(2, 4)
	p.terminate()
	var results []string
	for _, file := range must(filepath.Glob(filepath.Join(in.peerOut, "[^.]*", "[^.]*"))) {
		seq := must(strconv.Atoi(strings.TrimSuffix(filepath.Base(file), filepath.Ext(file))))
		results = append(results, fmt.Sprint(seq, slices.Sorted(strings.Lines(string(must(os.ReadFile(file)))))))
	}
	slices.Sort(results)
	want := []string{"1 [added\t1\n]", "1 [added\t7\n]", "2 [added\t2\n]", "2 [added\t8\n removed\t7\n]", "3 [added\t3\n removed\t1\n]", "4 [added\t4\n removed\t2\n]"}
	if folders := must(filepath.Glob(filepath.Join(in.peerOut, "[^.]*"))); !slices.Equal(results, want) || len(folders) != 2 {
		in.Errorf("the peer wrote %q into %q, want %q in two folders", results, folders, want)
	}
}

func TestRelease1FoldersOpen(t *testing.T) {
	t.Parallel()
	in := installRelease1(t)
	in.terminate()
	in.upgrade()
}

func TestRelease1BackupRestores(t *testing.T) {
	t.Parallel()
	in := installRelease1(t)
	file := filepath.Join(t.TempDir(), "old.backup")
	in.command("backup", "-o", file).succeeds()
	in.terminate()
	in.data = filepath.Join(t.TempDir(), "restored")
	start(t, "restore", "--data", in.data, file).succeeds()
	in.upgrade()
}

func TestRelease1ClusterOpens(t *testing.T) {
	t.Parallel()
	flags := []string{"--jetstream", natstest.Start(t, "").URL}
	second := newSite(t, oldProgram(t), append(flags, "--retain-count", "3")...)
	in := installRelease1(t, flags...)
	in.terminate()
	second.terminate()
	in.upgrade()

	second.launch = newProgram
	second.up()
	if got := second.command("documents", "get", "latest").succeeds(); got != "<a><d>3</d><d>4</d></a>" {
		t.Errorf("the second server's newest document is %q", got)
	}
}

func TestRelease1FolderMigratesToJetStream(t *testing.T) {
	t.Parallel()
	flags := []string{"--jetstream", natstest.Start(t, "").URL}
	in := installRelease1(t)
	in.terminate()
	start(t, append([]string{"migrate", "--data", in.data}, flags...)...).succeeds()
	in.flags = flags
	in.upgrade()
}

func TestRelease1SourcesPublishNothingTwice(t *testing.T) {
	t.Parallel()
	var polls atomic.Int64
	feed := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		polls.Add(1)
		fmt.Fprint(w, numbered(1))
	}))
	defer feed.Close()
	inbox := filepath.Dir(writeFile(t, numbered(1)))
	s := newSite(t, oldProgram(t), "--watch", "files="+inbox, "--poll", "polled="+feed.URL, "--poll-every", "1s")
	heads := func() (all string) {
		for _, c := range s.status().Channels {
			all += fmt.Sprint(c.Name, c.Head)
		}
		return all
	}
	eventually(t, "both sources have published", func() bool { return heads() == "files1polled1" })
	s.terminate()

	s.launch = newProgram
	pollsBefore := polls.Load()
	s.up()
	check(t, os.WriteFile(filepath.Join(inbox, "next.xml"), []byte(numbered(2)), 0o600))
	eventually(t, "both sources have been read again", func() bool {
		return polls.Load() >= pollsBefore+2 && s.command("documents", "get", "--channel", "files", "latest").succeeds() == numbered(2)
	})
	if got := heads(); got != "files2polled1" {
		t.Errorf("the channels are at %s", got)
	}
}
