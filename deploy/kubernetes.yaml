# A Prefect server, a Dask cluster, and geoflow serving one catalog. The catalog's inputs and output are in an
# object store that you provide: put its keys in stack.env, and any AWS_ENDPOINT_URL in the ConfigMap below.
#
#   python deploy/make_secrets.py
#   kubectl create secret generic geoflow-passwords --from-env-file deploy/secrets/stack.env
#   kubectl create secret generic geoflow-tls --from-file deploy/secrets/dask.pem --from-file deploy/secrets/dask.key
#   kubectl create configmap geoflow-catalog --from-file catalog.yaml
#   sed 's|image: geoflow|image: REGISTRY/geoflow:TAG|' deploy/kubernetes.yaml | kubectl apply -f -
#   kubectl port-forward service/geoflow-prefect 4200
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
          envFrom: [{ configMapRef: { name: geoflow } }, { secretRef: { name: geoflow-passwords } }]
          resources: { requests: { cpu: 500m, memory: 1Gi } }
          readinessProbe: { httpGet: { path: /api/health, port: 4200 } }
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
          command: [dask, scheduler, --protocol, tls, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:0"]
          envFrom: [{ configMapRef: { name: geoflow } }, { secretRef: { name: geoflow-passwords } }]
          resources: { requests: { cpu: 500m, memory: 1Gi } }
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
          command: [dask, worker, --protocol, tls, --nthreads, "1", --no-dashboard, --dashboard-address, "127.0.0.1:0"]
          envFrom: [{ configMapRef: { name: geoflow } }, { secretRef: { name: geoflow-passwords } }]
          resources: { requests: { cpu: "1", memory: 3Gi } }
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
          envFrom: [{ configMapRef: { name: geoflow } }, { secretRef: { name: geoflow-passwords } }]
          resources: { requests: { cpu: 500m, memory: 4Gi } }
          volumeMounts: [{ name: tls, mountPath: /run/secrets }, { name: catalog, mountPath: /catalog }]
      volumes: [{ name: tls, secret: { secretName: geoflow-tls } }, { name: catalog, configMap: { name: geoflow-catalog } }]
