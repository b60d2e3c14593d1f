package tracefile

import (
	"regexp"

	"go.opentelemetry.io/collector/pdata/pcommon"
)

const (
	serviceKey  = "service.name"
	instanceKey = "service.instance.id"
	podKey      = "k8s.pod.name"
	hostKey     = "host.name"
)

// podSuffix matches what Kubernetes adds to a workload's name: a Deployment's
// template hash and a random part, a DaemonSet's random part, or a StatefulSet's
// ordinal. Generated parts have no vowels, so that they spell no words.
var podSuffix = regexp.MustCompile(`(-[bcdfghjklmnpqrstvwxz0-9]{7,10})?-[bcdfghjklmnpqrstvwxz24-9]{5}$|-\d+$`)

// nameAfterPod gives a resource with only a pod name its workload's name.
func nameAfterPod(resource pcommon.Map) {
	if _, named := resource.Get(serviceKey); named {
		return
	}
	if pod, ok := resource.Get(podKey); ok {
		resource.PutStr(serviceKey, podSuffix.ReplaceAllString(pod.Str(), ""))
	}
}
