apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: strait-consumer
spec:
  scaleTargetRef:
    name: strait-consumer
  minReplicaCount: 2
  # Consumers beyond the number of partitions stay idle.
  maxReplicaCount: 8
  advanced:
    horizontalPodAutoscalerConfig:
      # Each step is a rebalance, and needs time to show its effect.
      behavior:
        scaleUp:
          stabilizationWindowSeconds: 120
          policies: [{type: Pods, value: 2, periodSeconds: 120}]
        scaleDown:
          stabilizationWindowSeconds: 600
          policies: [{type: Pods, value: 1, periodSeconds: 300}]
  triggers:
    - type: prometheus
      metadata:
        serverAddress: http://prometheus-operated.monitoring.svc:9090
        # Only the lag of ready consumers counts: adding consumers does not help during an outage.
        query: sum(strait_lag_records{pipeline="orders"} and on (instance) strait_ready == 1)
        # Records of lag for each pod.
        threshold: "100000"
