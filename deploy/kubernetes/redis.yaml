apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: daylimb-redis
spec:
  serviceName: daylimb-redis
  selector:
    matchLabels: {app: daylimb-redis}
  template:
    metadata:
      labels: {app: daylimb-redis}
    spec:
      securityContext: {runAsNonRoot: true, runAsUser: 999, fsGroup: 999}
      containers:
        - name: redis
          image: redis:7.2
          args: [redis-server, /etc/redis/redis.conf, --requirepass, $(REDISCLI_AUTH)]
          env:
            - name: REDISCLI_AUTH
              valueFrom:
                secretKeyRef: {name: daylimb, key: REDIS_PASSWORD}
          ports:
            - {name: redis, containerPort: 6379}
          readinessProbe:
            exec: {command: [sh, -c, redis-cli ping | grep -q PONG]}
          livenessProbe:
            tcpSocket: {port: redis}
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 1Gi}
          volumeMounts:
            - {name: settings, mountPath: /etc/redis}
            - {name: queue, mountPath: /data}
      volumes:
        - name: settings
          configMap: {name: daylimb-redis}
  volumeClaimTemplates:
    - metadata: {name: queue}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 2Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: daylimb-redis
spec:
  selector: {app: daylimb-redis}
  ports:
    - {name: redis, port: 6379, targetPort: redis}
