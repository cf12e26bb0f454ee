package dataset

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// maxFolderDepth ends a search that a link has led in a circle.
const maxFolderDepth = 32

// tree is where the folders of Parquet files are found.
type tree struct {
	stat    func(string) (fs.FileInfo, error)
	readDir func(string) ([]fs.DirEntry, error)
	join    func(...string) string
}

var machine = tree{stat: os.Stat, readDir: os.ReadDir, join: filepath.Join}

// ExpandFolders replaces each folder among the names by its Parquet files.
func ExpandFolders(within fs.FS, names []string) ([]string, error) {
	return tree{
		stat:    func(name string) (fs.FileInfo, error) { return fs.Stat(within, name) },
		readDir: func(name string) ([]fs.DirEntry, error) { return fs.ReadDir(within, name) },
		join:    path.Join,
	}.expand(names)
}

func (t tree) isFolder(name string) bool {
	info, err := t.stat(name)
	return err == nil && info.IsDir()
}

func (t tree) expand(names []string) (files []string, err error) {
	for _, name := range names {
		if !t.isFolder(name) {
			files = append(files, name)
			continue
		}
		parts, err := t.parts(name, 0)
		if err != nil {
			return nil, err
		}
		if parts == nil {
			return nil, fmt.Errorf("%s is a folder with no Parquet files; name the tables in it, as in %s", name, t.join(name, "*.csv"))
		}
		slices.Sort(parts) // as a coordinator sorts those that it is sent
		files = append(files, parts...)
	}
	return files, nil
}

// parts passes over what writers leave beside the data, such as _SUCCESS and checksums.
func (t tree) parts(folder string, depth int) (files []string, err error) {
	if depth > maxFolderDepth {
		return nil, fmt.Errorf("its folders are more than %d deep; look for a link that leads back", maxFolderDepth)
	}
	entries, err := t.readDir(folder)
	if err != nil {
		return nil, err
	}
	for _, entry := range entries {
		name := t.join(folder, entry.Name())
		info, err := t.stat(name)
		isFolder := err == nil && info.IsDir()
		switch {
		case isFolder && slices.Contains([]string{"_delta_log", ".hoodie", "metadata"}, entry.Name()):
			return nil, fmt.Errorf("%s is a Delta, Hudi or Iceberg table, whose files also hold rows that have been replaced; export its current rows as plain Parquet", folder)
		case strings.IndexAny(entry.Name(), "._") == 0 && !strings.Contains(entry.Name(), "="):
		case err != nil: // it may be a partition, whose rows would be lost
			return nil, err
		case isFolder:
			inner, err := t.parts(name, depth+1)
			if err != nil {
				return nil, err
			}
			files = append(files, inner...)
		case parquetName.MatchString(entry.Name()):
			files = append(files, name)
		}
	}
	return files, nil
}

// parquetName also matches Hive's files, which are numbered and have no extension.
var parquetName = regexp.MustCompile(`(?i)\.(parquet|parq|pqt?)(\.\w+)?$|^(\d|part-)[^.]*$`)
