# Headless, so that Prometheus finds each pod by DNS, a recovering one included.
apiVersion: v1
kind: Service
metadata:
  name: stream-dedup
  labels:
    app.kubernetes.io/name: stream-dedup
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: stream-dedup
  ports:
    - {name: metrics, port: 9464, targetPort: metrics}
