// Package e2e holds the tests of whole networks: real hosts in one process, and
// real processes. The long ones need a flag:
//
//	go test ./internal/test/e2e -run Faults -long [-seed N]
//	go test ./internal/test/e2e -run Large -long
//	sudo go test ./internal/test/e2e -run Netns -netns
package e2e
