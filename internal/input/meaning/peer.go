package meaning

import (
	"cmp"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/queuescope/queuescope/internal/input/span"
)

// peerFacts are the attributes that identify a callee.
type peerFacts struct {
	// name is the value of key, the first of naming.peer that is present.
	name            Value
	key             Key
	system, address string
	port            int64
}

// peerKey returns the key of the current span's callee, or "" if it names none.
func (r *Reader) peerKey() string {
	a, s := &r.attrs, r.shape
	var f peerFacts
	for _, key := range r.peer {
		if name, ok := a.get(key); ok {
			f.name, f.key = name, key
			break
		}
	}
	system, _ := a.first(systemKeys)
	address, _ := a.first(addressKeys)
	port, _ := a.first(portKeys)
	f.system, f.address = system.Text, address.Text
	f.port, _ = port.integer()
	if f != s.facts {
		s.facts, s.peer = f, r.lookUp(f)
	}
	return s.peer
}

func (r *Reader) lookUp(f peerFacts) string {
	if f.key == serverAddress && f.system == "" && f.port == 0 {
		return span.Clean(f.name.String())
	}
	// Where naming.peer lets an address name a callee, the older attributes for it do so too.
	return remember(r.peers, f, func(f peerFacts) string { return f.identity(slices.Contains(r.peer, serverAddress)).Key() })
}

func (f *peerFacts) identity(usesAddress bool) span.Identity {
	address, port := f.address, ""
	if f.port > 0 {
		port = strconv.FormatInt(f.port, 10)
	}
	if host, suffix, err := net.SplitHostPort(address); err == nil && f.key != serverAddress {
		address, port = host, cmp.Or(port, suffix)
	}
	id := span.Identity{System: strings.ToLower(f.system)}
	id.System = cmp.Or(renamedSystems[id.System], id.System)
	if port == defaultPorts[id.System] {
		port = ""
	}
	switch {
	case f.key == 0 && (address == "" || !usesAddress):
		return span.Identity{}
	case f.key == 0:
		id.Name, id.Port = address, port
	case addressKeys&f.key.bit() != 0:
		id.Name, id.Port = f.name.String(), port
	case systemKeys&f.key.bit() != 0 && usesAddress && address != "":
		id.Name, id.Address, id.Port = f.name.String(), address, port
	default:
		// A logical name, such as peer.service, covers all of its addresses.
		return span.Identity{Name: f.name.String()}
	}
	return id
}

// isPooled reports whether the callee is a database that an unnamed wait for a connection
// can belong to. The libraries that record such waits are all for SQL, and so for no cache.
func (a *attributes) isPooled() bool {
	system, ok := a.first(databaseKeys)
	return ok && system.Text != "redis" && system.Text != "valkey" && system.Text != "memcached"
}

// renamedSystems maps values of db.system to those of db.system.name.
var renamedSystems = map[string]string{
	"postgres": "postgresql", "mssql": "microsoft.sql_server", "oracle": "oracle.db", "db2": "ibm.db2",
	"dynamodb": "aws.dynamodb", "redshift": "aws.redshift", "cosmosdb": "azure.cosmosdb", "spanner": "gcp.spanner",
	"h2": "h2database", "hanadb": "sap.hana",
}

// defaultPorts are left out of an identity, because instrumentation may leave them out of spans.
var defaultPorts = map[string]string{
	"postgresql": "5432", "mysql": "3306", "mariadb": "3306", "microsoft.sql_server": "1433", "oracle.db": "1521",
	"redis": "6379", "valkey": "6379", "memcached": "11211", "mongodb": "27017", "cassandra": "9042",
	"elasticsearch": "9200", "opensearch": "9200", "kafka": "9092", "rabbitmq": "5672",
}
