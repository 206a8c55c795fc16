package httpapi

import (
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/twigcast/twigcast/internal/feed/changes"
	"github.com/twigcast/twigcast/internal/feed/fields"
	"github.com/twigcast/twigcast/internal/feed/output"
	"github.com/twigcast/twigcast/internal/feed/render"
	"github.com/twigcast/twigcast/internal/query/queryfile"
	"github.com/twigcast/twigcast/internal/service/api"
	"github.com/twigcast/twigcast/internal/syntax/xpath"
	"github.com/twigcast/twigcast/sxp"
)

// maxRepeats bounds how often a subscriber may give one parameter.
const maxRepeats = 64

func badRequest(err error) error {
	return api.Errorf(http.StatusBadRequest, "%s", overHTTP(err.Error()))
}

// overHTTP translates advice that was written for the command line.
func overHTTP(advice string) string {
	for _, flag := range [...]struct{ name, parameter string }{{"-N", "ns"}, {"--var", "var"}, {"--field", "field"}} {
		if strings.Contains(advice, flag.name+" ") {
			advice += " (here, the value of " + flag.name + " is the parameter " + flag.parameter + ")"
		}
	}
	return advice
}

// checkParameters refuses a parameter that is neither common to the subscribers'
// routes nor among a route's own. A misspelt one would otherwise change nothing.
func checkParameters(r *http.Request, own ...string) error {
	if err := r.ParseForm(); err != nil {
		return api.Errorf(http.StatusBadRequest, "the parameters are not URL-encoded")
	}
	known := slices.Concat([]string{"xpath", "ns", "var"}, own, []string{api.InvitationParameter})
	for _, name := range slices.Sorted(maps.Keys(r.Form)) {
		switch count := len(r.Form[name]); {
		case !slices.Contains(known, name):
			return api.Errorf(http.StatusBadRequest, "unknown parameter %.40q: this route takes %s", name, strings.Join(known, ", "))
		case count > maxRepeats && name != "ns":
			return api.Errorf(http.StatusBadRequest, "%s may be given at most %d times; a peer takes more", name, maxRepeats)
		case count > 1 && (name == "key" || name == "changes" || name == "pretty"):
			return api.Errorf(http.StatusBadRequest, "%s may be given only once", name)
		}
	}
	return nil
}

// switchedOn reads a parameter such as changes=1.
func switchedOn(r *http.Request, name string) (bool, error) {
	if !r.Form.Has(name) {
		return false, nil
	}
	on, err := strconv.ParseBool(r.Form.Get(name))
	if err != nil {
		return false, api.Errorf(http.StatusBadRequest, "%s is 1 or 0", name)
	}
	return on, nil
}

// A queryParser parses XPath with a request's ns and var parameters.
type queryParser struct {
	ns        sxp.Namespaces
	variables map[string]string
	maxBytes  int
}

func (a *API) newQueryParser(r *http.Request) (p queryParser, err error) {
	p = queryParser{ns: sxp.Namespaces{}, maxBytes: a.MaxQueryBytes}
	for _, binding := range r.Form["ns"] {
		prefix, uri, err := queryfile.ParseBinding(binding)
		if err != nil {
			return p, api.Errorf(http.StatusBadRequest, "ns: %v", err)
		}
		p.ns[prefix] = uri
	}
	if p.variables, err = queryfile.ParseVariables(r.Form["var"]); err != nil {
		return p, badRequest(err)
	}
	return p, nil
}

func (p queryParser) parse(text string) (*sxp.Query, error) {
	text = xpath.Bind(text, p.variables, p.maxBytes)
	q, err := sxp.Parse(text, p.ns, sxp.MaxBytes(p.maxBytes))
	if err != nil {
		return nil, api.Errorf(http.StatusBadRequest, "query %.200q: %s", text, overHTTP(err.Error()))
	}
	return q, nil
}

func (p queryParser) parseAll(texts []string) (queries []*sxp.Query, err error) {
	for _, text := range texts {
		q, err := p.parse(text)
		if err != nil {
			return nil, err
		}
		queries = append(queries, q)
	}
	return queries, nil
}

// askedQueries parses a request's xpath parameters.
func (a *API) askedQueries(r *http.Request) ([]*sxp.Query, error) {
	if err := r.ParseForm(); err != nil || len(r.Form["xpath"]) == 0 {
		return nil, api.Errorf(http.StatusBadRequest, "give a URL-encoded query as ?xpath=")
	}
	p, err := a.newQueryParser(r)
	if err != nil {
		return nil, err
	}
	return p.parseAll(r.Form["xpath"])
}

// streamBudget is the work that a stream's fields may do on a document, and also its
// key. It is less than a query's, since each stream does this work for itself.
const streamBudget = 16 << 20

// askedOutput parses the parameters that say how an event stream shows its results.
func (a *API) askedOutput(r *http.Request) (*output.Spec, error) {
	p, err := a.newQueryParser(r)
	if err != nil {
		return nil, err
	}
	computed, err := fields.Parse(r.Form["field"], p.parse)
	if err != nil {
		return nil, api.Errorf(http.StatusBadRequest, "%v", err)
	}
	spec := &output.Spec{Printer: render.Printer{Format: render.JSONL, Fields: fields.Compile(computed), Budget: streamBudget}}
	tracked, err := switchedOn(r, "changes")
	switch {
	case err != nil:
		return nil, err
	case tracked || r.Form.Has("only"):
	case r.Form.Has("key") || r.Form.Has("ignore"):
		return nil, api.Errorf(http.StatusBadRequest, "key and ignore go with changes=1")
	default:
		return spec, nil
	}
	spec.Changes = &changes.Options{Only: changes.ParseOnly(r.Form["only"]), Budget: streamBudget}
	if r.Form.Has("key") {
		if spec.Changes.Key, err = p.parse(r.Form.Get("key")); err != nil {
			return nil, err
		}
	}
	if spec.Changes.Ignore, err = p.parseAll(r.Form["ignore"]); err != nil {
		return nil, err
	}
	if err := spec.Changes.Check(); err != nil {
		return nil, badRequest(err)
	}
	return spec, nil
}
