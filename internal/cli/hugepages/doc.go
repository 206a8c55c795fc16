// Package hugepages is imported for its effect. On Linux it has the heap of a
// command that works through files backed by huge pages, which most distributions
// grant only on request. Such a command spends much of its short life in page
// faults, and this makes them 512 times fewer.
//
// It imports so little that Go initialises it before nearly every other package.
// So their initialisers gain too, and the collection that it needs is still cheap.
package hugepages
