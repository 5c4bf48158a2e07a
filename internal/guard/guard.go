// Package guard bounds what a caller can make a node spend, and keeps web pages
// on other origins from driving it.
package guard

// Config describes the checks.
type Config struct{}
