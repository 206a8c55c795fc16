package source

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/twigcast/twigcast/internal/service/store"
)

// recordKind is the kind of all records but the histories, so that one read shows
// them at one moment. Their names are these prefixes, and a source's or server's ID.
const (
	recordKind                                     = "sources"
	definitionRecord, stateRecord, heartbeatRecord = "definition/", "state/", "heartbeat/"
)

// A definition is a source that was added while a server ran. Those of flags and
// settings files have none, so their secrets are never stored.
type definition struct {
	Version int    `json:"version"`
	Source  Source `json:"source"`
	// Server is the only one that may read it, for a folder or file.
	Server string `json:"server,omitempty"`
}

// A state is a source's health and, in Status.Server, who has claimed it.
type state struct {
	Version int       `json:"version"`
	Status  Status    `json:"status"`
	Saved   time.Time `json:"saved"`

	revision uint64
}

// records is all of recordKind, by ID.
type records struct {
	definitions map[string]definition
	states      map[string]state
	heartbeats  map[string]uint64 // revisions
}

func readRecords(ctx context.Context, shared store.Records) (records, error) {
	all, err := shared.List(ctx, recordKind)
	found := records{map[string]definition{}, map[string]state{}, map[string]uint64{}}
	for name, r := range all {
		version := recordVersion
		var damage error
		if id, ok := strings.CutPrefix(name, definitionRecord); ok {
			var d definition
			damage = json.Unmarshal(r.Value, &d)
			if d.Source.Secrets == nil {
				d.Source.Secrets = map[string]string{} // see Set.Add
			}
			found.definitions[id], version = d, d.Version
		} else if id, ok := strings.CutPrefix(name, stateRecord); ok {
			s := state{revision: r.Revision}
			damage = json.Unmarshal(r.Value, &s)
			found.states[id], version = s, s.Version
		} else if id, ok := strings.CutPrefix(name, heartbeatRecord); ok {
			found.heartbeats[id] = r.Revision
		}
		if damage != nil || version != recordVersion {
			return found, fmt.Errorf("the record %s of the sources is damaged, or of a later release", name)
		}
	}
	return found, err
}

// saveState stores a state if it is still at a revision, and returns the new one.
func saveState(ctx context.Context, shared store.Records, status Status, revision uint64) (uint64, error) {
	value, _ := json.Marshal(state{Version: recordVersion, Status: status, Saved: time.Now().UTC()}) // of strings and the present time
	return shared.Put(ctx, recordKind, stateRecord+status.ID, value, revision)
}

// erase deletes all that is stored of a source. Its state goes before its history,
// which stops the server that has it.
func erase(ctx context.Context, shared store.Records, id string) error {
	for _, name := range []string{definitionRecord + id, stateRecord + id} {
		if err := shared.Delete(ctx, recordKind, name, store.AnyRevision); err != nil {
			return err
		}
	}
	shards, err := shared.List(ctx, historyKind)
	for name := range shards {
		if err == nil && strings.HasPrefix(name, id+"/") {
			err = shared.Delete(ctx, historyKind, name, store.AnyRevision)
		}
	}
	return err
}
