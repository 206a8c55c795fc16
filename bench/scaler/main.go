// Scaler measures an index on a stream of messages, for the section scale. It uses
// only what release 1 exports, so that it can be built with that too.
//
//	scaler FOLDER QUERIES
//
// The folder has queries.xpath, of which it takes the first so many, earlier/*.xml
// to warm up on, and *.xml. It prints the matches and nanoseconds of a message, and
// the nanoseconds and bytes of a query.
package main

import (
	"bytes"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"time"

	"github.com/twigcast/twigcast/codec"
	"github.com/twigcast/twigcast/sqit"
	"github.com/twigcast/twigcast/sxp"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func main() {
	log.SetFlags(0)
	if len(os.Args) != 3 {
		log.Fatal("usage: scaler FOLDER QUERIES")
	}
	dir, n := os.Args[1], must(strconv.Atoi(os.Args[2]))
	queries := strings.Split(string(must(os.ReadFile(filepath.Join(dir, "queries.xpath")))), "\n")
	earlier, messages := readAll(filepath.Join(dir, "earlier")), readAll(dir)

	before, start, index := liveBytes(), time.Now(), sqit.New()
	for _, text := range queries[:n] {
		index.Insert(must(sxp.Parse(text, nil)))
	}
	evaluateAll(index, [][]byte{[]byte("<a/>")}) // what the first message builds is part of inserting
	insert, memory := time.Since(start), liveBytes()-before

	evaluateAll(index, earlier)
	runtime.GC()
	start = time.Now()
	matches := evaluateAll(index, messages)
	cost := time.Since(start)
	fmt.Println(matches/len(messages), int64(cost)/int64(len(messages)), int64(insert)/int64(n), memory/int64(n))
	runtime.KeepAlive(queries)
}

func readAll(dir string) (files [][]byte) {
	for _, name := range must(filepath.Glob(filepath.Join(dir, "*.xml"))) {
		files = append(files, must(os.ReadFile(name)))
	}
	return files
}

func evaluateAll(index *sqit.Index, messages [][]byte) (matches int) {
	for _, m := range messages {
		matches += len(index.Evaluate(must(codec.Read(bytes.NewReader(m), codec.Options{}))))
	}
	return matches
}

func liveBytes() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}
