package architecture

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// onlyNamesWhatIsTested reports whether a header's statement gives one
// expression's values to plain variables, of which the condition reads one.
func onlyNamesWhatIsTested(statement ast.Stmt, condition ast.Expr) bool {
	assignment, ok := statement.(*ast.AssignStmt)
	if !ok || len(assignment.Rhs) > 1 || assignment.Tok != token.DEFINE && assignment.Tok != token.ASSIGN {
		return false
	}
	var names []string
	for _, target := range assignment.Lhs {
		name, ok := target.(*ast.Ident)
		if !ok {
			return false
		}
		names = append(names, name.Name)
	}
	for node := range ast.Preorder(condition) {
		if name, ok := node.(*ast.Ident); ok && slices.Contains(names, name.Name) {
			return true
		}
	}
	return false
}

func hiddenStatements(file *ast.File) (hidden []ast.Stmt) {
	for node := range ast.Preorder(file) {
		switch s := node.(type) {
		case *ast.IfStmt:
			if s.Init != nil && !onlyNamesWhatIsTested(s.Init, s.Cond) {
				hidden = append(hidden, s.Init)
			}
		case *ast.SwitchStmt:
			if s.Init != nil {
				hidden = append(hidden, s.Init)
			}
		}
	}
	return hidden
}

func TestNoStatementHidesInAHeader(t *testing.T) {
	files, checked := token.NewFileSet(), 0
	err := filepath.WalkDir("../..", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") {
			return err
		}
		file, err := parser.ParseFile(files, path, nil, parser.ParseComments)
		if err != nil || ast.IsGenerated(file) {
			return err
		}
		checked++
		for _, statement := range hiddenStatements(file) {
			t.Errorf("%s: give this statement a line of its own", files.Position(statement.Pos()))
		}
		return nil
	})
	if err != nil || checked == 0 {
		t.Fatalf("checked %d files: %v", checked, err)
	}
}

func TestHiddenStatementsAreToldFromOthers(t *testing.T) {
	for header, want := range map[string]int{
		"if err := f(); err != nil": 0, "if x, ok := m[k]; ok": 0, "if ok": 0, "switch x": 0,
		"if a[i] = i; ok": 1, "if n++; n > 3": 1, "if x := f(); ok": 1, "if f(); ok": 1, "switch f();": 1,
	} {
		file, err := parser.ParseFile(token.NewFileSet(), "", "package p; func _() { "+header+" {} }", 0)
		if err != nil || len(hiddenStatements(file)) != want {
			t.Errorf("%s: got %v, and want %d hidden", header, err, want)
		}
	}
}
