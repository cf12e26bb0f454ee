package analysis

// effectTypes defines every type of effect, in the order in which messages name them.
var effectTypes = []EffectType{
	{
		Name: "TE", Words: "total effect",
		First:  World{Exposure: Treated},
		Second: World{Exposure: Control},
	},
	{
		Name: "rNDE", Words: "direct effect, with the mediator drawn as under control",
		First:  World{Exposure: Treated, Mediator: DrawnUnder(Control)},
		Second: World{Exposure: Control, Mediator: DrawnUnder(Control)},
	},
	{
		Name: "rNIE", Words: "indirect effect, through the mediator's distribution",
		First:  World{Exposure: Treated, Mediator: DrawnUnder(Treated)},
		Second: World{Exposure: Treated, Mediator: DrawnUnder(Control)},
		PartOf: "rTE",
	},
	{
		Name: "rTE", Words: "sum of rNDE and rNIE",
		First:  World{Exposure: Treated, Mediator: DrawnUnder(Treated)},
		Second: World{Exposure: Control, Mediator: DrawnUnder(Control)},
	},
	{
		Name: "NDE", Words: "natural direct effect",
		First:  World{Exposure: Treated, Mediator: OwnUnder(Control)},
		Second: World{Exposure: Control},
	},
	{
		Name: "NIE", Words: "natural indirect effect",
		First:  World{Exposure: Treated},
		Second: World{Exposure: Treated, Mediator: OwnUnder(Control)},
		PartOf: "TE",
	},
	{
		Name: "CDE", Words: "controlled direct effect",
		First:  World{Exposure: Treated, Mediator: FixedAt()},
		Second: World{Exposure: Control, Mediator: FixedAt()},
	},
	{
		Name: "RD", Words: "residual disparity, once the mediator is distributed as under control",
		First:  World{Exposure: Treated, Mediator: DrawnUnder(Control)},
		Second: World{Exposure: Control},
	},
	{
		Name: "DR", Words: "disparity reduction, from distributing the mediator as under control",
		First:  World{Exposure: Treated},
		Second: World{Exposure: Treated, Mediator: DrawnUnder(Control)},
		PartOf: "TE",
	},
	{Name: "ACE", Words: "average effect", ComparesRegimes: true},
	{Name: "PM", Words: "proportion mediated", Proportion: true},
}

// EffectType defines an effect as a comparison of the mean outcome in two worlds.
// What it needs of an analysis follows from them.
type EffectType struct {
	// Name is as in an analysis file, and Words describes it in a report.
	Name, Words   string
	First, Second World
	// PartOf is set for an indirect effect, and names its total effect.
	PartOf string

	// ComparesRegimes says that `regime` and `versus` take the place of the worlds.
	ComparesRegimes bool
	// Proportion says that the effect has no worlds of its own. It is the indirect
	// effect named by `of`, divided by the total that this is PartOf.
	Proportion bool
}

// World sets the exposure, and perhaps the mediators. All else follows its model.
type World struct {
	Exposure Arm
	Mediator Mediator
}

// Arm is one of the two values at which the exposure is compared.
type Arm int

// The arms.
const (
	Treated Arm = iota
	Control
)

// Mediator says how the mediators get their values. By default they follow their models.
type Mediator struct {
	Source MediatorSource
	// Under is the exposure under which an Own or Drawn value arises.
	Under Arm
}

// MediatorSource is where the mediators' values come from.
type MediatorSource int

// The sources.
const (
	Modelled MediatorSource = iota
	Own
	Drawn
	Fixed
)

// OwnUnder is M(a): the value that the same person would have under the arm.
func OwnUnder(arm Arm) Mediator { return Mediator{Source: Own, Under: arm} }

// DrawnUnder is G(a): an independent draw from the mediators' distribution under the arm.
func DrawnUnder(arm Arm) Mediator { return Mediator{Source: Drawn, Under: arm} }

// FixedAt is the value that the effect's `at` gives.
func FixedAt() Mediator { return Mediator{Source: Fixed} }

// Types lists the types of effect, and IndirectTypes those of which a proportion can be taken.
// The first of those is the default.
var (
	Types         = typeNames(func(EffectType) bool { return true })
	IndirectTypes = typeNames(func(t EffectType) bool { return t.PartOf != "" })
)

func typeNames(keep func(EffectType) bool) []string {
	var names []string
	for _, t := range effectTypes {
		if keep(t) {
			names = append(names, t.Name)
		}
	}
	return names
}

// TypeNamed returns the definition of one of Types, or else the zero EffectType.
func TypeNamed(name string) EffectType {
	for _, t := range effectTypes {
		if t.Name == name {
			return t
		}
	}
	return EffectType{}
}

func (t EffectType) uses(source MediatorSource) bool {
	return t.First.Mediator.Source == source || t.Second.Mediator.Source == source
}

// NeedsAt reports whether the effect fixes the mediators.
func (t EffectType) NeedsAt() bool { return t.uses(Fixed) }

// NeedsMediator reports whether the analysis must name a mediator.
func (t EffectType) NeedsMediator() bool { return t.NeedsAt() || t.NeedsMediatorModel() }

// NeedsMediatorModel reports whether each mediator must have a model.
func (t EffectType) NeedsMediatorModel() bool { return t.Proportion || t.uses(Own) || t.uses(Drawn) }
