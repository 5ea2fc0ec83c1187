package churn

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"reflect"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
)

// build names the program, as `mbrb version` does. A version that names no commit's source says
// too little for a result to be repeated, so the executable's hash then follows it.
var build = sync.OnceValue(func() string {
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return "unknown" + executableHash()
	}
	own := &info.Main
	for _, module := range info.Deps {
		if strings.HasPrefix(reflect.TypeFor[Summary]().PkgPath(), module.Path+"/") {
			own = module
		}
	}
	name := fmt.Sprintf("%s %s %s/%s", cmp.Or(own.Version, "unknown"), info.GoVersion, runtime.GOOS, runtime.GOARCH)
	if !strings.HasPrefix(own.Version, "v") || strings.HasSuffix(own.Version, "+dirty") || own.Replace != nil {
		name += executableHash()
	}
	return name
})

// executableHash is empty if the file cannot be read.
func executableHash() string {
	path, err := os.Executable()
	if err != nil {
		return ""
	}
	file, err := os.Open(path)
	if err != nil {
		return ""
	}
	defer file.Close()
	hash := sha256.New()
	if _, err := io.Copy(hash, file); err != nil {
		return ""
	}
	return fmt.Sprintf(" sha256:%.8x", hash.Sum(nil))
}
