apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: strait-consumer
spec:
  maxUnavailable: 1
  # A database outage makes every pod unready, which must not block the draining of a node.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: strait-consumer
