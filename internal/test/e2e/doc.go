// Package e2e holds the tests of whole networks: real hosts in one process, and
// real processes. The long ones need a flag:
//
//	go test ./internal/test/e2e -run Faults -long [-seed N]
//	go test ./internal/test/e2e -run Large -long
//	go test ./internal/test/e2e -run SlowLink -long
//	sudo go test ./internal/test/e2e -run Netns -netns
//
// Those named Release1 build the first release from git history, once, and run it
// beside today's program. TWIGCAST_TEST_RELEASE1 can name a built one.
package e2e
