apiVersion: keda.sh/v1alpha1
kind: TriggerAuthentication
metadata:
  name: daylimb-redis
spec:
  secretTargetRef:
    - {parameter: password, name: daylimb, key: REDIS_PASSWORD}
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: daylimb-worker
spec:
  scaleTargetRef: {name: daylimb-worker}
  minReplicaCount: 1 # a live orbit must not wait for a pod to start
  maxReplicaCount: 50
  triggers:
    # KEDA looks from its own namespace, so change 'default' if you deploy to another.
    - type: redis
      metadata: {address: "daylimb-redis.default:6379", listName: daylimb, listLength: "200"}
      authenticationRef: {name: daylimb-redis}
    - type: redis
      metadata: {address: "daylimb-redis.default:6379", listName: daylimb-live, listLength: "20"}
      authenticationRef: {name: daylimb-redis}
