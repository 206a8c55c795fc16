package schema

import (
	"maps"
	"slices"
	"strings"
)

// A rule says what a tag of an XSD may have besides an id and annotations. It
// catches slips that would otherwise give another structure than was meant.
type rule struct{ children, attributes string }

const (
	models      = "sequence choice all group "
	uses        = "attribute attributeGroup anyAttribute assert "
	definitions = "simpleType complexType group attributeGroup "
	counts      = "minOccurs maxOccurs "
	wildcards   = "namespace processContents notNamespace notQName"
	facets      = "minExclusive minInclusive maxExclusive maxInclusive totalDigits fractionDigits length minLength " +
		"maxLength enumeration whiteSpace pattern assertion explicitTimezone"
)

// grammar joins XSD 1.0 and 1.1. Tags without a rule say nothing of structure, or
// are refused where they are compiled.
func grammar() map[string]rule {
	return map[string]rule{
		"schema": {definitions + "element attribute notation include import redefine override defaultOpenContent",
			"targetNamespace version elementFormDefault attributeFormDefault blockDefault finalDefault defaultAttributes xpathDefaultNamespace"},
		"include":  {"", "schemaLocation"},
		"import":   {"", "schemaLocation namespace"},
		"redefine": {definitions, "schemaLocation"},
		"override": {definitions + "element attribute notation", "schemaLocation"},
		"element": {"simpleType complexType alternative unique key keyref",
			counts + "name ref type substitutionGroup default fixed nillable abstract final block form targetNamespace"},
		"attribute":      {"simpleType", "name ref type use default fixed form targetNamespace inheritable"},
		"attributeGroup": {uses, "name ref"},
		"complexType":    {models + uses + "simpleContent complexContent openContent", "name mixed abstract final block defaultAttributesApply"},
		"simpleContent":  {"extension restriction", ""},
		"complexContent": {"extension restriction", "mixed"},
		"extension":      {models + uses + "openContent", "base"},
		"restriction":    {models + uses + "openContent simpleType " + facets, "base"},
		"group":          {"sequence choice all", counts + "name ref"},
		"sequence":       {models + "element any", counts},
		"choice":         {models + "element any", counts},
		"all":            {"element any group", counts},
		"any":            {"", counts + wildcards},
		"anyAttribute":   {"", wildcards},
	}
}

// choices returns the values that an attribute may have, if they are few.
func choices(attribute string) string {
	switch attribute {
	case "use":
		return "optional required prohibited"
	case "form", "elementFormDefault", "attributeFormDefault":
		return "qualified unqualified"
	case "processContents":
		return "strict lax skip"
	case "mixed", "nillable", "abstract":
		return "true false 1 0"
	}
	return ""
}

const builtInTypes = "anyType anySimpleType anyAtomicType error string normalizedString token language Name NCName " +
	"NMTOKEN NMTOKENS ID IDREF IDREFS ENTITY ENTITIES QName NOTATION anyURI boolean base64Binary hexBinary " +
	"float double decimal integer nonPositiveInteger negativeInteger nonNegativeInteger positiveInteger " +
	"long int short byte unsignedLong unsignedInt unsignedShort unsignedByte duration dayTimeDuration " +
	"yearMonthDuration dateTime dateTimeStamp date time gYear gYearMonth gMonth gMonthDay gDay"

func inList(word, list string) bool {
	for listed := range strings.FieldsSeq(list) {
		if listed == word {
			return true
		}
	}
	return false
}

// check holds a tag and those below it to the rules.
func (t *tag) check(rules map[string]rule) error {
	r, ok := rules[t.kind]
	if !ok {
		return nil
	}
	for _, name := range slices.Sorted(maps.Keys(t.attrs)) {
		if name != "id" && !inList(name, r.attributes) {
			return t.errorf("%s cannot have the attribute %.80q", t.kind, name)
		} else if allowed := choices(name); allowed != "" && !inList(t.attrs[name], allowed) {
			return t.errorf("%s is %.40q, and must be one of: %s", name, t.attrs[name], allowed)
		}
	}
	for _, child := range t.children {
		if !inList(child.kind, r.children) {
			return child.errorf("%.80q cannot stand in %s", child.kind, t.kind)
		} else if err := child.check(rules); err != nil {
			return err
		}
	}
	return nil
}
