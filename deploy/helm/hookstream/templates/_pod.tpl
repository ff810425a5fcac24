{{/* A workload's pod template. Takes { root, name, roles, workload, persistent }. */}}
{{- define "hookstream.pod" -}}
{{- $values := .root.Values -}}
{{- $scheme := ternary "HTTP" "HTTPS" (empty (include "hookstream.apiTlsSecret" .root)) -}}
metadata:
  labels:
    {{- include "hookstream.labels" .root | nindent 4 }}
    app.kubernetes.io/component: {{ .name }}
    {{- range .roles }}
    hookstream/{{ . }}: 'true'
    {{- end }}
    {{- with $values.podLabels }}{{ toYaml . | nindent 4 }}{{ end }}
  {{- with $values.podAnnotations }}
  annotations: {{ toJson . }}
  {{- end }}
spec:
  # After the drain, a node takes up to 4 s to commit and to leave its groups.
  terminationGracePeriodSeconds: {{ add $values.shutdown.delaySeconds $values.shutdown.drainSeconds 10 }}
  automountServiceAccountToken: false
  enableServiceLinks: false
  securityContext: {{ toJson $values.podSecurityContext }}
  {{- range $field := list "serviceAccountName" "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
  {{- with get $values $field }}
  {{ $field }}: {{ toJson . }}
  {{- end }}
  {{- end }}
  {{- with $values.image.pullSecrets }}
  imagePullSecrets: {{ toJson . }}
  {{- end }}
  topologySpreadConstraints:
    - maxSkew: 1
      topologyKey: kubernetes.io/hostname
      whenUnsatisfiable: ScheduleAnyway
      labelSelector:
        matchLabels:
          {{- include "hookstream.selector" .root | nindent 10 }}
          app.kubernetes.io/component: {{ .name }}
  containers:
    - name: hookstream
      image: {{ printf "%s:%s" $values.image.repository ($values.image.tag | default .root.Chart.AppVersion) | quote }}
      imagePullPolicy: {{ $values.image.pullPolicy }}
      args: [serve]
      securityContext: {{ toJson $values.securityContext }}
      {{- with .workload.resources }}
      resources: {{ toJson . }}
      {{- end }}
      ports:
        - { name: api, containerPort: 3333 }
        - { name: metrics, containerPort: 9464 }
      env:
        {{- include "hookstream.env" . | trim | nindent 8 }}
      # Only readiness depends on the brokers, so that their outage restarts no pod.
      startupProbe:
        httpGet: { path: /healthz, port: api, scheme: {{ $scheme }} }
        periodSeconds: 2
        timeoutSeconds: 2
        failureThreshold: 150
      livenessProbe:
        httpGet: { path: /healthz, port: api, scheme: {{ $scheme }} }
        periodSeconds: 10
        timeoutSeconds: 5
        failureThreshold: 6
      readinessProbe:
        httpGet: { path: /readyz, port: api, scheme: {{ $scheme }} }
        periodSeconds: 5
        timeoutSeconds: 4
        failureThreshold: 3
      lifecycle:
        preStop:
          exec:
            command: [sleep, {{ int $values.shutdown.delaySeconds | quote }}]
      volumeMounts:
        - { name: data, mountPath: /data }
        - { name: tmp, mountPath: /tmp }
        # Whole, since a file mounted by subPath never sees a renewed certificate.
        - { name: secrets, mountPath: /etc/hookstream, readOnly: true }
        {{- with $values.extraVolumeMounts }}{{ toYaml . | nindent 8 }}{{ end }}
  volumes:
    {{- if not .persistent }}
    - { name: data, emptyDir: {} }
    {{- end }}
    - { name: tmp, emptyDir: {} }
    - name: secrets
      projected:
        defaultMode: 288 # 0440
        sources:
          {{- range $variable, $secret := include "hookstream.secretFiles" .root | fromYaml }}
          - secret:
              name: {{ quote $secret.name }}
              items: [{ key: {{ quote $secret.key }}, path: {{ include "hookstream.fileName" $variable }} }]
          {{- end }}
    {{- with $values.extraVolumes }}{{ toYaml . | nindent 4 }}{{ end }}
{{- end }}
