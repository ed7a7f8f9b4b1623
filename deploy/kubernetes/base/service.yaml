# This only lets Prometheus discover the pods. It lists unready pods too, because their metrics matter most.
apiVersion: v1
kind: Service
metadata:
  name: strait-consumer
  labels:
    app.kubernetes.io/name: strait-consumer
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: strait-consumer
  ports:
    - {name: metrics, port: 9464, targetPort: metrics}
