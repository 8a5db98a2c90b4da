apiVersion: apps/v1
kind: Deployment
metadata:
  name: stream-dedup
  labels:
    app.kubernetes.io/name: stream-dedup
spec:
  # Up to one for each input partition works. State lives in Kafka, so none has a disk.
  replicas: 2
  # Workers with differing settings cannot share a group.
  strategy: {type: Recreate}
  selector:
    matchLabels:
      app.kubernetes.io/name: stream-dedup
  template:
    metadata:
      labels:
        app.kubernetes.io/name: stream-dedup
    spec:
      automountServiceAccountToken: false
      # Service links set STREAM_DEDUP_* variables, which would be read as options.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: stream-dedup
      containers:
        - name: stream-dedup
          image: stream-dedup
          args: [run, --config, /etc/stream-dedup/config/config.toml]
          ports:
            - {name: metrics, containerPort: 9464}
          # /healthz stays up through a recovery and a broker outage, which no restart shortens.
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            failureThreshold: 90
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            # No CPU limit: throttling delays heartbeats and commits.
            requests: {cpu: "1", memory: 3Gi}
            limits: {memory: 3Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - {name: config, mountPath: /etc/stream-dedup/config, readOnly: true}
            - {name: secrets, mountPath: /etc/stream-dedup/secrets, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          configMap: {name: stream-dedup}
        - name: secrets
          secret: {secretName: stream-dedup-kafka, optional: true}
        - name: tmp
          emptyDir: {}
