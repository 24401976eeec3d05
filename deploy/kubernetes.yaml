# A Prefect server, a Dask cluster, and geoflow serving one catalog. The catalog's inputs and output are in an
# object store that you provide: put its keys in stack.env, and any AWS_ENDPOINT_URL in the ConfigMap below.
#
#   python deploy/make_secrets.py
#   kubectl create secret generic geoflow-passwords --from-env-file deploy/secrets/stack.env
#   kubectl create secret generic geoflow-tls --from-file deploy/secrets/dask.pem --from-file deploy/secrets/dask.key
#   kubectl create configmap geoflow-catalog --from-file catalog.yaml
#   sed 's|image: geoflow|image: REGISTRY/geoflow:TAG|' deploy/kubernetes.yaml | kubectl apply -f -
#   kubectl port-forward service/geoflow-prefect 4200
#   kubectl port-forward deployment/geoflow-scheduler 8787   # Dask's dashboard
#
# `geoflow plan` shows the memory that a catalog needs. Raise the limits to suit it.
apiVersion: v1
kind: ConfigMap
metadata: { name: geoflow }
data:
  PREFECT_API_URL: http://geoflow-prefect:4200/api
  DASK_SCHEDULER_ADDRESS: tls://geoflow-scheduler:8786
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: { name: geoflow }
spec:
  podSelector: { matchLabels: { app: geoflow } }
  ingress:
    - from: [{ podSelector: { matchLabels: { app: geoflow } } }]
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata: { name: geoflow-prefect }
spec:
  accessModes: [ReadWriteOnce]
  resources: { requests: { storage: 2Gi } }
---
apiVersion: v1
kind: Service
metadata: { name: geoflow-prefect }
spec:
  selector: { app: geoflow, role: prefect }
  ports: [{ port: 4200 }]
---
apiVersion: v1
kind: Service
metadata: { name: geoflow-scheduler }
spec:
  selector: { app: geoflow, role: scheduler }
  ports: [{ port: 8786 }]
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: geoflow-prefect }
spec:
  replicas: 1
  strategy: { type: Recreate }
  selector: { matchLabels: { app: geoflow, role: prefect } }
  template:
    metadata: { labels: { app: geoflow, role: prefect } }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: { runAsNonRoot: true, fsGroup: 1000 }
      containers:
        - name: prefect
          image: geoflow
          command: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
          envFrom: [{ configMapRef: { name: geoflow } }]
          env:
            - name: PREFECT_SERVER_API_AUTH_STRING
              valueFrom: { secretKeyRef: { name: geoflow-passwords, key: PREFECT_SERVER_API_AUTH_STRING } }
          resources: { requests: { cpu: 500m, memory: 1Gi }, limits: { memory: 2Gi } }
          readinessProbe: { httpGet: { path: /api/health, port: 4200 } }
          livenessProbe:
            httpGet: { path: /api/health, port: 4200 }
            initialDelaySeconds: 120
            periodSeconds: 30
            timeoutSeconds: 30
            failureThreshold: 10
          volumeMounts: [{ name: home, mountPath: /home/geoflow/.prefect }]
      volumes: [{ name: home, persistentVolumeClaim: { claimName: geoflow-prefect } }]
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: geoflow-scheduler }
spec:
  replicas: 1
  strategy: { type: Recreate }
  selector: { matchLabels: { app: geoflow, role: scheduler } }
  template:
    metadata: { labels: { app: geoflow, role: scheduler } }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: { runAsNonRoot: true, fsGroup: 1000 }
      containers:
        - name: scheduler
          image: geoflow
          command: [dask, scheduler, --protocol, tls, --port, "8786", --dashboard-address, "127.0.0.1:8787"]
          envFrom: [{ configMapRef: { name: geoflow } }]
          resources: { requests: { cpu: 500m, memory: 1Gi }, limits: { memory: 2Gi } }
          livenessProbe:
            exec:
              command: [python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8787/health')"]
            initialDelaySeconds: 120
            periodSeconds: 30
            timeoutSeconds: 30
            failureThreshold: 10
          volumeMounts: [{ name: tls, mountPath: /run/secrets }]
      volumes: [{ name: tls, secret: { secretName: geoflow-tls } }]
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: geoflow-worker }
spec:
  replicas: 4
  strategy: { type: Recreate }
  selector: { matchLabels: { app: geoflow, role: worker } }
  template:
    metadata: { labels: { app: geoflow, role: worker } }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: { runAsNonRoot: true, fsGroup: 1000 }
      containers:
        - name: worker
          image: geoflow
          # Dask's own limit would be the container's, divided by the node's cores.
          command: [dask, worker, --protocol, tls, --nthreads, "1", --memory-limit, "0", --no-dashboard, --dashboard-address, "127.0.0.1:8790"]
          envFrom: [{ configMapRef: { name: geoflow } }]
          env:
            - name: AWS_ACCESS_KEY_ID
              valueFrom: { secretKeyRef: { name: geoflow-passwords, key: AWS_ACCESS_KEY_ID, optional: true } }
            - name: AWS_SECRET_ACCESS_KEY
              valueFrom: { secretKeyRef: { name: geoflow-passwords, key: AWS_SECRET_ACCESS_KEY, optional: true } }
            - name: AWS_SESSION_TOKEN
              valueFrom: { secretKeyRef: { name: geoflow-passwords, key: AWS_SESSION_TOKEN, optional: true } }
          resources: { requests: { cpu: "1", memory: 3Gi }, limits: { memory: 4Gi } }
          livenessProbe:
            exec:
              command: [python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8790/health')"]
            initialDelaySeconds: 120
            periodSeconds: 30
            timeoutSeconds: 30
            failureThreshold: 10
          volumeMounts: [{ name: tls, mountPath: /run/secrets }]
      volumes: [{ name: tls, secret: { secretName: geoflow-tls } }]
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: geoflow-serve }
spec:
  replicas: 1
  strategy: { type: Recreate }
  selector: { matchLabels: { app: geoflow, role: serve } }
  template:
    metadata: { labels: { app: geoflow, role: serve } }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: { runAsNonRoot: true, fsGroup: 1000 }
      containers:
        - name: serve
          image: geoflow
          command: [geoflow, serve, /catalog/catalog.yaml]
          envFrom: [{ configMapRef: { name: geoflow } }]
          env:
            - { name: PREFECT_RUNNER_SERVER_ENABLE, value: "true" } # For the probe.
            - name: PREFECT_API_AUTH_STRING
              valueFrom: { secretKeyRef: { name: geoflow-passwords, key: PREFECT_API_AUTH_STRING } }
            - name: AWS_ACCESS_KEY_ID
              valueFrom: { secretKeyRef: { name: geoflow-passwords, key: AWS_ACCESS_KEY_ID, optional: true } }
            - name: AWS_SECRET_ACCESS_KEY
              valueFrom: { secretKeyRef: { name: geoflow-passwords, key: AWS_SECRET_ACCESS_KEY, optional: true } }
            - name: AWS_SESSION_TOKEN
              valueFrom: { secretKeyRef: { name: geoflow-passwords, key: AWS_SESSION_TOKEN, optional: true } }
          resources: { requests: { cpu: 500m, memory: 4Gi }, limits: { memory: 4Gi } }
          livenessProbe:
            exec:
              command: [python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8080/health')"]
            initialDelaySeconds: 120
            periodSeconds: 30
            timeoutSeconds: 30
            failureThreshold: 10
          volumeMounts: [{ name: tls, mountPath: /run/secrets }, { name: catalog, mountPath: /catalog }]
      volumes: [{ name: tls, secret: { secretName: geoflow-tls } }, { name: catalog, configMap: { name: geoflow-catalog } }]
