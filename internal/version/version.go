// Package version says which build of bdf this is.
package version

import (
	"runtime/debug"
	"sync"
)

// release is set by the linker in a release archive.
var release string

// String returns the release, or else the module version that Go recorded.
var String = sync.OnceValue(func() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
})
