apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: stream-dedup
spec:
  maxUnavailable: 1
  # In a broker outage no pod is ready, and that must not block a node's drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: stream-dedup
