// Package hidden lets a public struct have a field that this module's other packages
// can reach, and other programs cannot. So the field may have an internal type, and is
// no part of the public API.
//
// The struct embeds a [Field] under an unexported alias:
//
//	type outputField = hidden.Field[*output.Spec]
//	type Config struct{ outputField }
//
// and any package that can import this one then calls hidden.Get(config).
package hidden

// A Field holds a value. A struct can embed only one.
type Field[T any] struct{ value T }

func (f Field[T]) get() T       { return f.value }
func (f *Field[T]) set(value T) { f.value = value }

// New returns a Field with a value.
func New[T any](value T) Field[T] { return Field[T]{value} }

// Get returns the value of a Field, or of a struct that embeds one.
func Get[T any, Holder interface{ get() T }](h Holder) T { return h.get() }

// Set is given a pointer to a struct that embeds a Field.
func Set[T any](h interface{ set(T) }, value T) { h.set(value) }
