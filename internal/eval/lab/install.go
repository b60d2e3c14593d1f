package main

import (
	"bytes"
	"context"
	"embed"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

//go:embed servers/node/*.js servers/node/package*.json servers/python/*.py servers/nginx.conf servers/schema.sql
var servers embed.FS

// debianPackages names the package that has each program.
var debianPackages = map[string]string{
	"node":         "nodejs",
	"npm":          "npm",
	"initdb":       "postgresql",
	"postgres":     "postgresql",
	"redis-server": "redis-server",
	"gunicorn":     "gunicorn",
	"nginx":        "nginx-light",
	"pgrep":        "procps",
}

// findPrograms returns the path of each program, or one error that says how to install all that are missing.
func findPrograms(names []string) (map[string]string, error) {
	paths := map[string]string{}
	var missing, packages []string
	for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
		paths[name] = findProgram(name)
		if paths[name] == "" {
			missing = append(missing, name)
			packages = append(packages, debianPackages[name])
		}
	}
	if len(missing) > 0 {
		slices.Sort(packages)
		return nil, fmt.Errorf("not found: %s. On Debian or Ubuntu:\n  sudo apt-get install %s",
			strings.Join(missing, ", "), strings.Join(slices.Compact(packages), " "))
	}
	return paths, nil
}

// findProgram also looks where Debian puts servers, which is not on a user's PATH.
func findProgram(name string) string {
	postgres, _ := filepath.Glob("/usr/lib/postgresql/*/bin/" + name) // The pattern is valid.
	slices.Reverse(postgres)
	for _, candidate := range slices.Concat([]string{name, "/usr/sbin/" + name}, postgres) {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	return ""
}

// installNodeModules returns the folder with the locked npm packages. They are
// installed once for each lock file, in the user's cache.
func (l *lab) installNodeModules(ctx context.Context) (string, error) {
	lock, err := servers.ReadFile("servers/node/package-lock.json")
	if err != nil {
		return "", err
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	dir := filepath.Join(cache, "queuescope-lab", fmt.Sprintf("%08x", crc32.ChecksumIEEE(lock)))
	modules := filepath.Join(dir, "node_modules")
	if _, err := os.Stat(modules); err == nil {
		return modules, nil
	}

	fmt.Fprintf(l.out, "Installing the Node servers' packages in %s\n", dir)
	if err := os.MkdirAll(dir, 0o750); err != nil {
		return "", err
	}
	// An install that is interrupted must not look finished.
	partial, err := os.MkdirTemp(dir, "partial-")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(partial)
	if err := copyServers(partial, "node"); err != nil {
		return "", err
	}
	npm := exec.CommandContext(ctx, l.programs["npm"], "ci", "--ignore-scripts", "--no-audit", "--no-fund") //nolint:gosec // The arguments are ours.
	npm.Dir = filepath.Join(partial, "node")
	if out, err := npm.CombinedOutput(); err != nil {
		return "", fmt.Errorf("npm ci: %w\n%s", err, bytes.TrimSpace(out))
	}
	// Another lab may have finished first.
	if err := os.Rename(filepath.Join(npm.Dir, "node_modules"), modules); err != nil && !os.IsExist(err) {
		return "", err
	}
	return modules, nil
}

// copyServers writes one language's servers to a folder of that name in dir.
func copyServers(dir, language string) error {
	files, err := fs.Sub(servers, "servers/"+language)
	if err != nil {
		return err
	}
	return os.CopyFS(filepath.Join(dir, language), files)
}
