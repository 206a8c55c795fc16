// Package sim tells what a feed and its subscribers will cost, before deploying.
//
// [Run] sends real documents through the product's own evaluator, placement,
// slicing, signing and verifying, so its bytes are the bytes of real messages and
// every result is checked. Only links and time are modelled. Equal inputs give
// equal reports. docs/reference/simulator.md describes the model and its limits.
package sim
