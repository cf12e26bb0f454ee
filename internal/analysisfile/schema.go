package analysisfile

import (
	_ "embed" // for the schema
	"strings"

	"github.com/bdfusion/bdf/internal/analysis"
	"github.com/bdfusion/bdf/internal/family"
)

// schemaTemplate has a placeholder in each enum that another package defines.
//
//go:embed analysis.schema.json
var schemaTemplate string

// Schema is the JSON Schema of an analysis file. It serves editors, and Parse is the authority.
var Schema = strings.NewReplacer(
	`"$families"`, enumItems(family.Names()),
	`"$links"`, enumItems(family.AllLinks()),
	`"$types"`, enumItems(analysis.Types),
	`"$indirectTypes"`, enumItems(analysis.IndirectTypes),
).Replace(schemaTemplate)

// enumItems writes names, which need no escapes, as the inside of a JSON array.
func enumItems(names []string) string { return `"` + strings.Join(names, `", "`) + `"` }
