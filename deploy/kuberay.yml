# A fleet on Kubernetes, with the KubeRay operator. This has not been run.
#
#   docker build --build-arg EXTRA=cluster -t stiffwatch:cluster .    # and push it where the cluster can pull it
#   stiffwatch keys keys SENDER...
#   kubectl create secret generic stiffwatch-keys --from-file=keys/service
#   kubectl create secret generic stiffwatch-permitted --from-file=keys/service/permitted
#   kubectl create secret generic stiffwatch-database --from-literal=url=postgresql://USER:PASSWORD@HOST/NAME
#   kubectl create configmap stiffwatch-structures --from-file=FOLDER_OF_STRUCTURE_FILES
#
# Senders are sent on to the workers' pod addresses, ports 5600 to 5699, so they need a route to those.
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: stiffwatch
spec:
  headGroupSpec:
    rayStartParams: {num-cpus: "0", include-dashboard: "false"}
    template:
      spec:
        containers:
          - name: ray-head
            image: stiffwatch:cluster
            env: &environment
              - {name: HOME, value: /data}
              - {name: RAY_USAGE_STATS_ENABLED, value: "0"}
            resources:
              limits: {cpu: "2", memory: 4Gi}
            # KubeRay's own probes ask Ray's dashboard agent, which the image lacks.
            readinessProbe: {tcpSocket: {port: 6379}}
            livenessProbe: {tcpSocket: {port: 6379}, initialDelaySeconds: 60}
            volumeMounts:
              - {name: ray, mountPath: /tmp/ray}
              - {name: shared-mem, mountPath: /dev/shm}
          # `serve` must run on a node of the cluster, so it shares the head's pod and its /tmp/ray.
          - name: serve
            image: stiffwatch:cluster
            command: [sh, -c]
            args:
              - >-
                exec stiffwatch serve /structures/*.toml --ray 127.0.0.1:6379 --workers 8
                --host 0.0.0.0 --listen tcp://0.0.0.0:5555 --keys /keys/service
            env:
              - {name: HOME, value: /data}
              - name: STIFFWATCH_DATABASE
                valueFrom: {secretKeyRef: {name: stiffwatch-database, key: url}}
            ports:
              - {name: api, containerPort: 8000}
              - {name: samples, containerPort: 5555}
            readinessProbe: {httpGet: {path: /healthz, port: 8000}}
            resources:
              limits: {cpu: "2", memory: 4Gi}
            volumeMounts:
              - {name: ray, mountPath: /tmp/ray}
              - {name: shared-mem, mountPath: /dev/shm}
              - {name: structures, mountPath: /structures}
              - {name: keys, mountPath: /keys/service}
              - {name: permitted, mountPath: /keys/service/permitted}
        volumes:
          - {name: ray, emptyDir: {}}
          - {name: shared-mem, emptyDir: {medium: Memory}}
          - {name: structures, configMap: {name: stiffwatch-structures}}
          - {name: keys, secret: {secretName: stiffwatch-keys}}
          - {name: permitted, secret: {secretName: stiffwatch-permitted}}
  workerGroupSpecs:
    - groupName: workers
      replicas: 4
      minReplicas: 4
      maxReplicas: 4
      rayStartParams: {node-manager-port: "8076"}
      template:
        spec:
          topologySpreadConstraints:
            - maxSkew: 1
              topologyKey: kubernetes.io/hostname
              whenUnsatisfiable: ScheduleAnyway
              labelSelector: {matchLabels: {ray.io/cluster: stiffwatch, ray.io/group: workers}}
          containers:
            - name: ray-worker
              image: stiffwatch:cluster
              env: *environment
              resources:
                limits: {cpu: "2", memory: 4Gi}
              readinessProbe: {tcpSocket: {port: 8076}}
              livenessProbe: {tcpSocket: {port: 8076}, initialDelaySeconds: 60}
---
apiVersion: v1
kind: Service
metadata:
  name: stiffwatch
spec:
  selector: {ray.io/cluster: stiffwatch, ray.io/node-type: head}
  ports:
    - {name: api, port: 8000}
    - {name: samples, port: 5555}
