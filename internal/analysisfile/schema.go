package analysisfile

import _ "embed" // for the schema

// Schema is the JSON Schema of an analysis file. It serves editors, and Parse is the authority.
//
//go:embed analysis.schema.json
var Schema string
