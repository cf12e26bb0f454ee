// Package architecture has no code. Its tests hold the rest of the module to
// docs/architecture.md: which packages may import which, and what may stand in
// the header of an if or a switch.
package architecture
