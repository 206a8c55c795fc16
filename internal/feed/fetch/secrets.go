package fetch

import (
	"fmt"
	"io"
	"net/url"
	"os"
	"regexp"
	"strings"
	"sync"
)

// reference matches ${env:NAME} and ${file:PATH}, which stand for a secret in a
// URL or a header.
var reference = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`\$\{(env|file):[^}]+\}`) })

const maxSecret = 16 << 10

// ReadSecrets looks up the references in some texts, in this process's variables
// and files. It returns the values by reference.
func ReadSecrets(texts ...string) (map[string]string, error) {
	secrets := map[string]string{}
	for _, text := range texts {
		for _, found := range reference().FindAllString(text, -1) {
			kind, name, _ := strings.Cut(found[len("${"):len(found)-len("}")], ":")
			value := os.Getenv(name)
			if kind == "file" {
				var err error
				if value, err = readSecretFile(name); err != nil {
					return nil, fmt.Errorf("%s: %w", found, err)
				}
			}
			if secrets[found] = strings.TrimSpace(strings.TrimPrefix(value, "\ufeff")); secrets[found] == "" {
				return nil, fmt.Errorf("%s is empty or not set", found)
			}
		}
	}
	return secrets, nil
}

func readSecretFile(name string) (string, error) {
	file, err := os.Open(name)
	if err != nil {
		return "", err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxSecret+1))
	if len(data) > maxSecret {
		return "", fmt.Errorf("the file is longer than %d bytes", maxSecret)
	}
	return string(data), err
}

// expand puts secrets in place of their references. In a URL, one that follows
// ":" or "=" is a password or a parameter's value, and is escaped.
func expand(text string, secrets map[string]string, inURL bool) (string, error) {
	var out strings.Builder
	done := 0
	for _, at := range reference().FindAllStringIndex(text, -1) {
		value, known := secrets[text[at[0]:at[1]]]
		if !known {
			return "", fmt.Errorf("no value was given for %s", text[at[0]:at[1]])
		}
		if inURL && at[0] > 0 && (text[at[0]-1] == ':' || text[at[0]-1] == '=') {
			value = strings.ReplaceAll(url.QueryEscape(value), "+", "%20")
		}
		out.WriteString(text[done:at[0]] + value)
		done = at[1]
	}
	return out.String() + text[done:], nil
}

// IsURL tells a URL, or a reference that stands for a whole one, from a file's name.
func IsURL(place string) bool {
	scheme, _, found := strings.Cut(strings.ToLower(place), "://")
	return found && (scheme == "http" || scheme == "https") || strings.HasPrefix(place, "${env:") || strings.HasPrefix(place, "${file:")
}

// Show returns a URL without its user, password, query and ;parameters. It works
// on the text, so that it is safe for a URL that does not parse.
func Show(address string) string {
	if end := strings.IndexAny(address, "?#"); end >= 0 {
		if _, err := url.Parse(reference().ReplaceAllString(address, "0")); err != nil && strings.Contains(address[end:], "@") {
			return "a malformed URL" // the mark may be part of a password
		}
		address = address[:end]
	}
	scheme, rest, found := strings.Cut(address, "://")
	if !found {
		return address
	}
	// A reference may hold slashes, so it is hidden while the user's end is sought.
	masked := reference().ReplaceAllStringFunc(rest, func(found string) string { return strings.Repeat("0", len(found)) })
	if _, err := url.Parse("http://" + masked); err == nil {
		masked, _, _ = strings.Cut(masked, "/")
	}
	rest, _, _ = strings.Cut(rest[strings.LastIndex(masked, "@")+1:], ";")
	return scheme + "://" + rest
}
