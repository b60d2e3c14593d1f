package report

import "reflect"

// Clone returns a copy of a window that can be changed throughout.
func (w Window) Clone() Window {
	make(arena).unshare(reflect.ValueOf(&w).Elem())
	return w
}

// arena has unused values of each type. A history of many windows would otherwise hold each
// optional figure as an object of its own, for every garbage collection to find.
type arena map[reflect.Type]*chunk

type chunk struct {
	values reflect.Value
	used   int
}

// next returns a pointer to an unused value.
func (a arena) next(of reflect.Type) reflect.Value {
	// A chunk lives as long as any of its values, so a larger one would hold more that is dead.
	const size = 16
	c := a[of]
	if c == nil || c.used == size {
		c = &chunk{values: reflect.MakeSlice(reflect.SliceOf(of), size, size)}
		a[of] = c
	}
	c.used++
	return c.values.Index(c.used - 1).Addr()
}

// unshare copies all that exported pointers and slices lead to, so that no new field is missed.
func (a arena) unshare(v reflect.Value) {
	switch v.Kind() {
	case reflect.Pointer:
		if !v.IsNil() {
			target := a.next(v.Type().Elem())
			target.Elem().Set(v.Elem())
			v.Set(target)
			a.unshare(target.Elem())
		}
	case reflect.Slice:
		if !v.IsNil() {
			v.Set(reflect.AppendSlice(reflect.MakeSlice(v.Type(), 0, v.Len()), v))
			for i := range v.Len() {
				a.unshare(v.Index(i))
			}
		}
	case reflect.Struct:
		for i := range v.NumField() {
			if field := v.Field(i); field.CanSet() {
				a.unshare(field)
			}
		}
	default:
	}
}
