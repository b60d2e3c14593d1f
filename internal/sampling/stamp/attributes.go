package stamp

// maxAttribute is the length at which Tempo cuts an attribute's value by default.
const maxAttribute = 2048

// Attributes are the span attributes that hold the parts of an encoded [Stamp], in
// order. Most stamps need only the first, which is [Attribute].
var Attributes = [...]string{Attribute, Attribute + ".1", Attribute + ".2", Attribute + ".3", Attribute + ".4", Attribute + ".5"}

// Write encodes s, and passes each attribute that it takes to put.
func Write(s *Stamp, put func(key, value string)) { Split(EncodeToFit(s), put) }

// EncodeToFit is [Encode], except that a stamp that is too long for all the [Attributes]
// loses its evidence in the order in which it can be spared.
func EncodeToFit(s *Stamp) string {
	text, fitted := Encode(s), *s
	for len(text) > maxAttribute*len(Attributes) {
		switch {
		case fitted.Excerpts != nil:
			fitted.Excerpts = nil
		case fitted.InFlight != nil || fitted.Active != nil:
			fitted.InFlight, fitted.Active = nil, nil
		case fitted.Reading != nil:
			fitted.Reading = nil
		default:
			fitted.Totals = nil
		}
		text = Encode(&fitted)
	}
	return text
}

// Split passes to put each attribute that the result of [EncodeToFit] takes.
func Split(text string, put func(key, value string)) {
	for i := 0; text != ""; i++ {
		n := min(len(text), maxAttribute)
		put(Attributes[i], text[:n])
		text = text[n:]
	}
}

// Join returns the text for [Decode]. get returns an attribute's value, or "".
func Join(get func(key string) string) (text string) {
	for _, key := range Attributes {
		part := get(key)
		text += part
		if len(part) < maxAttribute {
			break
		}
	}
	return text
}
