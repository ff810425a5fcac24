{{- range $name, $roles := include "hookstream.workloads" . | fromYaml }}
{{- $workload := get $.Values.workloads $name }}
{{- /* The ingest role keeps no index. */}}
{{- $persistent := and $.Values.persistence.enabled (ne $name "ingest") }}
---
apiVersion: apps/v1
kind: {{ ternary "StatefulSet" "Deployment" $persistent }}
metadata:
  name: {{ include "hookstream.name" $ }}-{{ $name }}
  labels:
    {{- include "hookstream.labels" $ | nindent 4 }}
spec:
  replicas: {{ int $workload.replicas }}
  minReadySeconds: 5
  selector:
    matchLabels:
      {{- include "hookstream.selector" $ | nindent 6 }}
      app.kubernetes.io/component: {{ $name }}
  template:
    {{- include "hookstream.pod" (dict "root" $ "name" $name "roles" $roles "workload" $workload "persistent" $persistent) | nindent 4 }}
  {{- if $persistent }}
  serviceName: {{ include "hookstream.name" $ }}-nodes
  podManagementPolicy: Parallel
  # The indexes hold payloads, and nothing that the brokers lack.
  persistentVolumeClaimRetentionPolicy: { whenDeleted: Delete, whenScaled: Delete }
  volumeClaimTemplates:
    - metadata: { name: data }
      spec:
        accessModes: [ReadWriteOnce]
        resources: { requests: { storage: {{ quote $workload.storage }} } }
        {{- with $.Values.persistence.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
  {{- else }}
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  {{- end }}
{{- if $.Values.disruptionBudget.enabled }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "hookstream.name" $ }}-{{ $name }}
  labels:
    {{- include "hookstream.labels" $ | nindent 4 }}
spec:
  maxUnavailable: {{ toJson $.Values.disruptionBudget.maxUnavailable }}
  # No pod is ready while the brokers are down, and that must not block a node's drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "hookstream.selector" $ | nindent 6 }}
      app.kubernetes.io/component: {{ $name }}
{{- end }}
{{- end }}
