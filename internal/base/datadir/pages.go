package datadir

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/fnv"
	"io"
	"math"
)

// bbolt trusts its file: a wrong offset makes it panic, loop or read other
// memory. This file reads the same format (version 2) and trusts nothing, so that
// damage is found before bbolt sees it, and what is intact can be copied out.
//
// The file is an array of pages. Pages 0 and 1 describe the last two commits.
// Each names the root of a B+tree of buckets, and each bucket is a tree of records.
const (
	boltMagic, boltVersion = 0xED0CDAED, 2

	pageHeaderSize   = 16 // number, kind, count of elements, count of further pages
	elementSize      = 16
	bucketHeaderSize = 16 // root page, or 0 if its only page follows; a counter
	commitSize       = 64

	branchPage, leafPage, freelistPage = 0x01, 0x02, 0x10

	noFreelist   = math.MaxUint64
	maxTreeDepth = 64
)

var native = binary.NativeEndian

// A commit is what bbolt calls a meta page.
type commit struct {
	pageSize                  int64
	root, freelist, pages, id uint64
}

func readCommit(file io.ReaderAt, offset int64) (commit, bool) {
	var data [commitSize]byte
	if _, err := file.ReadAt(data[:], offset+pageHeaderSize); err != nil {
		return commit{}, false
	}
	sum := fnv.New64a()
	sum.Write(data[:56])
	c := commit{int64(native.Uint32(data[8:])), native.Uint64(data[16:]), native.Uint64(data[32:]), native.Uint64(data[40:]), native.Uint64(data[48:])}
	return c, native.Uint32(data[:]) == boltMagic && native.Uint32(data[4:]) == boltVersion &&
		native.Uint64(data[56:]) == sum.Sum64() && c.pageSize >= 1<<10
}

// readCommits returns those of the two commits that are intact, the newer first.
func readCommits(file io.ReaderAt) (commits []commit) {
	if c, ok := readCommit(file, 0); ok {
		commits = append(commits, c)
	}
	for pageSize := int64(1 << 10); pageSize <= 64<<10; pageSize *= 2 {
		if c, ok := readCommit(file, pageSize); ok && c.pageSize == pageSize {
			commits = append(commits, c)
			break
		}
	}
	if len(commits) == 2 && commits[0].id < commits[1].id {
		commits[0], commits[1] = commits[1], commits[0]
	}
	return commits
}

// A treeWalk visits the records of one commit, and passes over what is damaged.
type treeWalk struct {
	commit
	file  io.ReaderAt
	visit func(bucket string, key, value []byte)

	entered, used []bool // by page: read as the start of a node; part of any node
	// fault is the first damage that was found, and damaged has the buckets with any.
	fault   string
	damaged map[string]bool
}

// walkTree calls visit with slices that it may keep.
func walkTree(file io.ReaderAt, size int64, c commit, visit func(bucket string, key, value []byte)) *treeWalk {
	w := &treeWalk{commit: c, file: file, visit: visit, damaged: map[string]bool{}}
	if present := uint64(size / c.pageSize); present < c.pages {
		w.fail("", "it is cut short: %d of its %d pages are left", present, c.pages)
		w.pages = present
	}
	w.entered, w.used = make([]bool, w.pages), make([]bool, w.pages)
	w.node("", c.root, keyRange{}, 0)
	if c.freelist != noFreelist {
		w.checkFreelist()
	}
	return w
}

func (w *treeWalk) fail(bucket, format string, args ...any) {
	if w.damaged[bucket] = true; w.fault == "" {
		w.fault = fmt.Sprintf(format, args...)
	}
}

// read returns a page with those that continue it, or nil.
func (w *treeWalk) read(bucket string, number uint64) []byte {
	if number < 2 || number >= w.pages || w.entered[number] {
		w.fail(bucket, "page %d is missing, or is used twice", number)
		return nil
	}
	w.entered[number] = true
	offset, page := int64(number)*w.pageSize, make([]byte, w.pageSize)
	_, err := w.file.ReadAt(page, offset)
	further := uint64(native.Uint32(page[12:]))
	if native.Uint64(page) != number || further >= w.pages-number {
		w.fail(bucket, "page %d has a wrong header", number)
		further = 0
	}
	if err == nil && further > 0 {
		page = append(page, make([]byte, int64(further)*w.pageSize)...)
		_, err = w.file.ReadAt(page[w.pageSize:], offset+w.pageSize)
	}
	if err != nil {
		w.fail(bucket, "page %d cannot be read: %v", number, err)
		return nil
	}
	for n := number; n <= number+further; n++ {
		if w.used[n] {
			w.fail(bucket, "page %d is used twice", n)
		}
		w.used[n] = true
	}
	return page
}

// keyRange is what a branch says of a node below it: its first key, and a key
// above all of its keys. Either may be nil.
type keyRange struct{ first, end []byte }

// An element is a record or bucket in a leaf, or a child of a branch.
type element struct {
	key, value []byte
	flags      uint32
	child      uint64
}

// node walks a subtree. The bucket "" is the tree of buckets.
func (w *treeWalk) node(bucket string, number uint64, keys keyRange, depth int) {
	if depth > maxTreeDepth {
		w.fail(bucket, "page %d lies too deep", number)
	} else if page := w.read(bucket, number); page != nil {
		w.nodeIn(bucket, number, page, keys, depth)
	}
}

func (w *treeWalk) nodeIn(bucket string, number uint64, page []byte, keys keyRange, depth int) {
	elements, intact := parseElements(page)
	if !intact || !ordered(elements, keys) {
		w.fail(bucket, "page %d is damaged", number)
	}
	for i, e := range elements {
		switch {
		case native.Uint16(page[8:]) == branchPage:
			below := keyRange{e.key, keys.end}
			if i+1 < len(elements) {
				below.end = elements[i+1].key
			}
			w.node(bucket, e.child, below, depth+1)
		case bucket != "":
			if e.flags != 0 {
				w.fail(bucket, "page %d is damaged", number)
			}
			w.visit(bucket, e.key, e.value)
		default:
			w.bucket(number, e)
		}
	}
}

func (w *treeWalk) bucket(number uint64, e element) {
	name := string(e.key)
	if e.flags != 1 {
		w.fail(name, "page %d is damaged", number)
	}
	switch inline := e.value[min(len(e.value), bucketHeaderSize):]; {
	case len(e.value) == bucketHeaderSize:
		w.node(name, native.Uint64(e.value), keyRange{}, 0)
	case len(inline) < pageHeaderSize || native.Uint16(inline[8:]) != leafPage:
		w.fail(name, "page %d is damaged", number)
	default:
		if native.Uint64(e.value) != 0 || native.Uint64(inline) != 0 {
			w.fail(name, "page %d is damaged", number)
		}
		w.nodeIn(name, number, inline, keyRange{}, 0)
	}
}

// parseElements leaves out the elements that are damaged. bbolt writes their keys
// and values back to back, so a wrong offset or length shows as a gap or overlap.
func parseElements(page []byte) (elements []element, intact bool) {
	kind, count := native.Uint16(page[8:]), int64(native.Uint16(page[10:]))
	dataStart := pageHeaderSize + count*elementSize
	if kind != branchPage && kind != leafPage || dataStart > int64(len(page)) {
		return nil, false
	}
	word := func(i, n int64) int64 { return int64(native.Uint32(page[pageHeaderSize+i*elementSize+4*n:])) }
	offsetWord := int64(0) // a leaf's elements start with their flags
	if kind == leafPage {
		offsetWord = 1
	}
	startOf := func(i int64) int64 { return pageHeaderSize + i*elementSize + word(i, offsetWord) }
	intact = count == 0 && kind == leafPage || count > 0 && startOf(0) == dataStart
	for i := range count {
		var e element
		start := startOf(i)
		keyEnd := start + word(i, offsetWord+1)
		end := keyEnd
		if kind == leafPage {
			e.flags, end = uint32(word(i, 0)), keyEnd+word(i, 3)
		} else {
			e.child = native.Uint64(page[pageHeaderSize+i*elementSize+8:])
		}
		if keyEnd == start || end > int64(len(page)) || i+1 < count && end != startOf(i+1) {
			intact = false
			continue
		}
		e.key, e.value = page[start:keyEnd], page[keyEnd:end]
		elements = append(elements, e)
	}
	return elements, intact
}

func ordered(elements []element, keys keyRange) bool {
	if len(elements) == 0 {
		return keys.first == nil
	}
	for i := 1; i < len(elements); i++ {
		if bytes.Compare(elements[i-1].key, elements[i].key) >= 0 {
			return false
		}
	}
	return (keys.first == nil || bytes.Equal(keys.first, elements[0].key)) &&
		(keys.end == nil || bytes.Compare(elements[len(elements)-1].key, keys.end) < 0)
}

// checkFreelist makes sure that bbolt will not write over a page that is in use.
func (w *treeWalk) checkFreelist() {
	page := w.read("", w.freelist)
	if page == nil {
		return
	}
	count, list := uint64(native.Uint16(page[10:])), page[pageHeaderSize:]
	if count == math.MaxUint16 {
		count, list = native.Uint64(list), list[8:]
	}
	intact := native.Uint16(page[8:]) == freelistPage && count <= uint64(len(list)/8)
	for i := uint64(0); intact && i < count; i++ {
		number := native.Uint64(list[8*i:])
		intact = number >= 2 && number < w.pages && !w.used[number]
		if intact {
			w.used[number] = true
		}
	}
	if !intact {
		w.fail("", "its list of free pages is damaged")
	}
}
