module github.com/twigcast/twigcast/bench

go 1.26.8

require github.com/twigcast/twigcast v0.0.0

require (
	github.com/cockroachdb/apd/v3 v3.2.3 // indirect
	github.com/klauspost/compress v1.20.5 // indirect
	golang.org/x/text v0.44.0 // indirect
)

replace github.com/twigcast/twigcast => ../
