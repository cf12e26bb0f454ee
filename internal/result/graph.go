package result

// Graph is the causal structure that an analysis states.
type Graph struct {
	Models []Model
	// Nodes are in causal order.
	Nodes []Node
}

// Model is a regression as written.
type Model struct {
	Formula    string `json:"formula"`
	Family     string `json:"family"`
	Link       string `json:"link"`
	Unmeasured bool   `json:"unmeasured"`
}

// Node is a variable, or several covariates that enter the same models.
type Node struct {
	Name, Role string
	Unmeasured bool
	// Parents are the indexes of earlier nodes.
	Parents []int
}
