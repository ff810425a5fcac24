{{- $name := include "hookstream.name" . }}
{{- if .Values.serviceMonitor.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ $name }}
  labels:
    {{- include "hookstream.labels" . | nindent 4 }}
    {{- with .Values.serviceMonitor.labels }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  selector:
    matchLabels:
      {{- include "hookstream.selector" . | nindent 6 }}
      app.kubernetes.io/component: nodes
  endpoints:
    - port: metrics
      path: /metrics
      interval: {{ .Values.serviceMonitor.interval }}
      # The alert rules take one job, with "hookstream" in its name, for one cluster.
      relabelings:
        - action: replace
          targetLabel: job
          replacement: {{ ternary $name (printf "%s-hookstream" $name) (contains "hookstream" $name) }}
{{- end }}
{{- if .Values.alerts.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ $name }}
  labels:
    {{- include "hookstream.labels" . | nindent 4 }}
    {{- with .Values.alerts.labels }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  {{- /* A link to deploy/prometheus/alerts.yml. A checkout without links has a path there, and no groups. */}}
  {{- $rules := .Files.Get "files/alerts.yml" | fromYaml }}
  groups:
    {{- required "files/alerts.yml must be a link to deploy/prometheus/alerts.yml" $rules.groups | toYaml | nindent 4 }}
{{- end }}
