package site

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/internal/overlay/wire"
)

// basex is the driver for a BaseX server. A fragment is a database there.
type basex struct{ address, user, password string }

// What the driver's queries raise, to be told from BaseX's own errors.
const (
	raisedNotLoaded  = "twigcast-not-loaded"
	raisedOvertaken  = "twigcast-overtaken"
	raisedNamespaces = "twigcast-namespaces"
)

// databaseExists tests for the database $db. BaseX's own db:exists is false for a
// database that it cannot open, and creating that one anew would destroy it.
const databaseExists = `(db:list() = $db)`

// maxNamespaces is how many distinct namespaces a BaseX database can hold. BaseX
// checks that only within one document. Past it, it gives elements the wrong ones.
const maxNamespaces = 255

func (b *basex) Close() error { return nil }

func (b *basex) List(ctx context.Context, store Store, take Take) error {
	return b.Query(ctx, store, Query{Text: Listing}, take)
}

func (b *basex) Query(ctx context.Context, store Store, q Query, take Take) error {
	var prolog strings.Builder
	for _, prefix := range slices.Sorted(maps.Keys(q.Namespaces)) {
		// XQuery takes a namespace only as a literal, which is escaped as in XML.
		fmt.Fprintf(&prolog, "declare namespace %s;\n", codec.AppendLeaf(nil, codec.Path{Kind: codec.Attribute, Local: prefix}, q.Namespaces[prefix]))
	}
	// The protocol gives the bytes 1 and 2 a meaning in values, and XML has neither.
	values := map[string]string{"db": store.channel(), "names": strings.Join(q.Docs, "\n"), "versions": strings.Join(q.Hidden, "\n")}
	for i, s := range q.Strings {
		values["s"+strconv.Itoa(i)] = s
	}
	const lists = `let $docs := tokenize($names, '\n') let $hidden := tokenize($versions, '\n') return `
	err := b.run(ctx, prolog.String(), values, lists+`if (`+databaseExists+`) then for $batch in db:open($db)/batch return `+q.Text+`
else error((), '`+raisedNotLoaded+`')`, take)
	if err == nil || !strings.Contains(err.Error(), "[FORG") && !strings.Contains(err.Error(), "[XPTY") {
		return err
	}
	// BaseX does not say where a value of the wrong type is, so try the parts one by one.
	_ = b.run(ctx, prolog.String(), values, lists+`head(for $one in db:open($db)/batch/part
let $batch := <batch>{$one/../@*, $one}</batch>
return try { prof:void(`+q.Text+`) } catch * { string($one/@doc) })`, func(name []byte, _ int) error {
		err = fmt.Errorf("document %.200q: %w", name, err)
		return nil
	})
	return err
}

func (b *basex) Append(ctx context.Context, store Store, number int, batch []byte) error {
	spaces, err := namespaceDigests(batch)
	if err != nil {
		return err
	}
	// An instruction after each batch lists its namespaces, so that they can be
	// counted without a pass over the database.
	xml := string(batch) + "<?twigcast-namespaces " + spaces + "?>"
	values := map[string]string{"db": store.channel(), "number": strconv.Itoa(number), "xml": xml, "spaces": spaces}
	return b.run(ctx, "", values, `let $documents := if (`+databaseExists+`) then db:open($db) else ()
let $stored := count($documents)
let $all := distinct-values(($spaces, $documents/processing-instruction(twigcast-namespaces)) ! tokenize(.))
let $options := map {'chop': false(), 'intparse': true(), 'xinclude': false()}
return if ($stored + 1 != xs:integer($number)) then error((), '`+raisedOvertaken+`')
else if (count($all) > `+strconv.Itoa(maxNamespaces)+`) then error((), '`+raisedNamespaces+`')
else if ($stored = 0) then db:create($db, $xml, $number || '.xml', $options)
else db:add($db, $xml, $number || '.xml', $options)`, nil)
}

// namespaceDigests returns a word for each namespace that a batch declares.
func namespaceDigests(batch []byte) (string, error) {
	if !bytes.Contains(batch, []byte(" xmlns")) {
		return "", nil
	}
	doc, err := codec.Read(bytes.NewReader(batch), codec.Options{Limits: wire.AcceptedLimits()})
	if err != nil {
		return "", err
	}
	spaces := map[string]bool{}
	for id, p := range doc.Paths() {
		if p.Kind == codec.Namespace {
			for _, uri := range doc.Column(codec.PathID(id)).Entries {
				spaces[string(uri)] = true
			}
		}
	}
	var words []string
	for _, uri := range slices.Sorted(maps.Keys(spaces)) {
		words = append(words, fmt.Sprintf("%.8x", sha256.Sum256([]byte(uri))))
	}
	return strings.Join(words, " "), nil
}

func (b *basex) run(ctx context.Context, prolog string, values map[string]string, body string, take Take) error {
	for name := range values {
		prolog += "declare variable $" + name + " as xs:string external;\n"
	}
	c, err := DialBaseX(ctx, b.address, b.user, b.password)
	if err != nil {
		return err
	}
	defer c.Close()
	err = c.Query(prolog+"declare option output:indent 'no';\n"+body, values, func(item []byte) error {
		if take == nil {
			return errors.New("it gave a result where none was due")
		}
		return take(item, len(item))
	})
	switch {
	case err != nil && strings.HasSuffix(err.Error(), "[FOER0000] "+raisedNotLoaded):
		return ErrNotLoaded
	case err != nil && strings.HasSuffix(err.Error(), "[FOER0000] "+raisedOvertaken):
		return ErrOvertaken
	case err != nil && strings.HasSuffix(err.Error(), "[FOER0000] "+raisedNamespaces):
		return fmt.Errorf("a BaseX database holds fewer than %d distinct namespaces, and this one would have more; put the fragment on a Twigcast site", maxNamespaces+1)
	case err != nil && strings.Contains(err.Error(), "[db:open] "):
		return fmt.Errorf("BaseX cannot open the database %[1]s, which may have been left in mid-update; nothing was changed: %[2]w\n"+
			"To recover, run RESTORE %[1]s in BaseX if you have a backup, or else DROP DB %[1]s. "+
			"Then load every document of the collection again, those of earlier loads too", values["db"], err)
	}
	return err
}
