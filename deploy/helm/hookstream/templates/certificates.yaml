{{- $name := include "hookstream.name" . }}
{{- with .Values.tls.issuerRef }}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: {{ $name }}-api
  labels:
    {{- include "hookstream.labels" $ | nindent 4 }}
spec:
  secretName: {{ include "hookstream.apiTlsSecret" $ }}
  issuerRef: {{ toJson . }}
  usages: [digital signature, key encipherment, server auth]
  dnsNames:
    {{- range $service := list $name (printf "%s-admin" $name) }}
    - {{ $service }}
    - {{ $service }}.{{ $.Release.Namespace }}
    - {{ $service }}.{{ $.Release.Namespace }}.svc
    - {{ $service }}.{{ $.Release.Namespace }}.svc.cluster.local
    {{- end }}
    {{- range $.Values.tls.dnsNames }}
    - {{ quote . }}
    {{- end }}
{{- end }}
{{- with .Values.kafka.tls.clientCertificate.issuerRef }}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: {{ $name }}-kafka
  labels:
    {{- include "hookstream.labels" $ | nindent 4 }}
spec:
  secretName: {{ include "hookstream.clientTlsSecret" $ }}
  issuerRef: {{ toJson . }}
  usages: [digital signature, key encipherment, client auth]
  commonName: {{ $.Values.kafka.tls.clientCertificate.commonName | default $name | quote }}
{{- end }}
