apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: bulkhead
  namespace: bulkhead
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: bulkhead
  template:
    metadata:
      labels:
        app.kubernetes.io/name: bulkhead
      annotations:
        co.elastic.logs/enabled: "false"
    spec:
      serviceAccountName: bulkhead
      # More than shutdown_timeout.
      terminationGracePeriodSeconds: 30
      tolerations:
        - operator: Exists
      containers:
        - name: bulkhead
          image: bulkhead
          args: [-c, /etc/bulkhead/bulkhead.yml, -e, --path.data, /data]
          env:
            - name: NODE_NAME
              valueFrom:
                fieldRef:
                  fieldPath: spec.nodeName
          envFrom:
            - configMapRef:
                name: bulkhead-environment
          ports:
            - name: admin
              containerPort: 5066
          livenessProbe:
            httpGet: { path: /healthz, port: admin }
            initialDelaySeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: admin }
            timeoutSeconds: 5
          resources:
            requests: { cpu: 100m, memory: 128Mi }
            limits: { memory: 512Mi }
          securityContext:
            # The containers' logs and the data folder on the node belong to root.
            runAsUser: 0
            runAsGroup: 0
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
            seccompProfile:
              type: RuntimeDefault
          volumeMounts:
            - { name: config, mountPath: /etc/bulkhead, readOnly: true }
            - { name: containers, mountPath: /var/log/containers, readOnly: true }
            - { name: pods, mountPath: /var/log/pods, readOnly: true }
            - { name: data, mountPath: /data }
          workingDir: /data
      volumes:
        - name: config
          configMap:
            name: bulkhead-config
        - name: containers
          hostPath: { path: /var/log/containers }
        # The files above are links to these. Under Docker, they lead on to /var/lib/docker/containers: mount that too.
        - name: pods
          hostPath: { path: /var/log/pods }
        # On the node, so that a new pod goes on where the last one stopped.
        - name: data
          hostPath: { path: /var/lib/bulkhead, type: DirectoryOrCreate }
